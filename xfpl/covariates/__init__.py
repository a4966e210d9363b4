"""Covariates from a DEM and other rasters, and their values at stations."""
