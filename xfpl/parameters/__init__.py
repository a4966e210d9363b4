"""The parameter Dataset: its format, its quantiles and samples, and its values on given dates."""
