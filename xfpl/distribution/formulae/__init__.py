"""The quantile function, CDF, CRPS and moments, as compiled kernels."""
