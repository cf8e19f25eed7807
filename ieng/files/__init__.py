"""Reading and writing the files that people bring: networks, tables and folders."""
