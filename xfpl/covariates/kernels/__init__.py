"""Coastlines and moving windows on NumPy arrays."""
