"""Read tables from text files and workbooks."""
