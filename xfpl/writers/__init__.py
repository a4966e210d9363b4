"""Write results as NetCDF, Zarr, GeoTIFF or CSV, whole or not at all."""
