"""The five-parameter lambda (FPL) distribution on NumPy arrays."""
