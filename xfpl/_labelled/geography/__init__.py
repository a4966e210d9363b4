"""Grids, projections, and the covariates that come from rasters."""
