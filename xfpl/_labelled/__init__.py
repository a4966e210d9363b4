"""The middle layer: xarray objects in and out."""
