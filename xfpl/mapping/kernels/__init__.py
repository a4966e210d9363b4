"""The solvers of the regression models, on NumPy arrays."""
