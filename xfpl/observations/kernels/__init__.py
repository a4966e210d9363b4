"""NumPy code behind the daily series."""
