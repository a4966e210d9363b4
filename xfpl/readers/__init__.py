"""Readers of the files that users bring.

A table is guessed, and then parsed. `text.unpack` turns bytes into text, `text.blocks` finds the
lines of the table, and `text.guess` decides what they hold. It has the help of the user's options,
the facts in `providers` and the lines above the table. The result is a `TableLayout`, which
`text.parse` follows. The rows of all files then meet in `records`. Files of arrays go through
`netcdf`.
"""
