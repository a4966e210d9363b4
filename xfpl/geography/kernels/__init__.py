"""Geometry on NumPy arrays."""
