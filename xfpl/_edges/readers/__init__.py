"""Readers of the files that users bring.

Text goes `documents` (unpack, decode) → `cells` (split) → `rows`, `tables`, `wide`, `ghcn`
(interpret) → `records` (assemble). NetCDF and Zarr go `netcdf` (open) → `cf`, `layouts`
(interpret) → `arrays` (join).
"""

from xfpl._edges.readers.observations import open_observations

__all__ = ["open_observations"]
