"""Tables of estimates, which are made once and shown on a page or in a workbook."""
