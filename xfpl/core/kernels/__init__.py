"""NumPy helpers that all kernels share: compiling, screening and products."""
