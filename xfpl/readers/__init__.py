"""Readers of the files that users bring.

Text goes `documents` (unpack, decode) → `cells` (split) → `rows`, `tables`, `wide`, `ghcn`
(interpret) → `records` (assemble). NetCDF and Zarr go `netcdf` (open) → `cf`, `layouts`
(interpret) → `arrays` (join).
"""
