"""Text tables and workbooks as people and spreadsheets save them."""
