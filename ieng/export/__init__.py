"""A result as files, as a workbook and as nets."""
