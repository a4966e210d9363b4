"""A fixed tanh-sinh rule on (0, 1), which copes with the singularities of quantile functions."""

import numpy as np

_STEP = 1 / 20
# The outermost levels are about 1e-14 from 0 and 1, the nearest that a float can tell from 1.
_ABSCISSAE = np.arange(-60, 61) * _STEP
_LOGITS = np.pi * np.sinh(_ABSCISSAE)

LOG_LEVELS = -np.logaddexp(0, -_LOGITS)
LOG_COMPLEMENTS = LOG_LEVELS[::-1].copy()
LEVELS = np.exp(LOG_LEVELS)
WEIGHTS = _STEP * np.pi * np.cosh(_ABSCISSAE) * np.exp(LOG_LEVELS + LOG_COMPLEMENTS)
