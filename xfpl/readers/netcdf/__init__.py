"""Read NetCDF and Zarr files."""
