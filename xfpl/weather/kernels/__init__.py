"""The numerical steps of the joint climate and of daily weather, on NumPy arrays."""
