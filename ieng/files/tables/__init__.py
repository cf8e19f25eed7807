"""Tables of values over time, from CSV files and workbooks."""
