"""The compiled steps of daily weather, on NumPy arrays."""
