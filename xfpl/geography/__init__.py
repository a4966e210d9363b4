"""Grids, coordinate reference systems, regridding, and where stations lie."""
