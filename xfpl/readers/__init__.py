"""Readers of the files that users bring.

A text file goes through `text.unpack` (bytes to text), `text.blocks` (find the table),
`text.columns` (which column is what) and `text.long` or `text.wide` (cells to rows). The lines
above the table and the facts in `providers` fill in what it leaves unsaid. The rows of all files
then meet in `identity`, `sub_daily` and `records`. Files of arrays go through `netcdf`.
"""
