"""The names and defaults of the distribution and its estimators. Importing them loads no kernel."""

import numpy as np

PARAMETERS = ("location", "scale", "tail_weight", "left_shape", "right_shape")
METHODS = ("quantiles", "likelihood", "starship")
SHAPES = ("steady", "exact")
# The levels at which regressions predict quantiles, and at which figures compare them.
PERCENTILES = np.arange(1, 100) / 100
