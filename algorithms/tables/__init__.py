"""Text files and workbooks, read more carefully than QGIS reads them."""
