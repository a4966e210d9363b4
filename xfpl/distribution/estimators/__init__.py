"""Ways to fit the distribution to a sample or to given quantiles."""
