"""Annual cycles and tables of quantiles, on NumPy arrays."""
