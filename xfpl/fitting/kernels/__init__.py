"""The numerical steps of fitting, on NumPy arrays."""
