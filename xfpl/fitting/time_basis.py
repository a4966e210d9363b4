"""Smooth functions of the time of year."""

import numpy as np

from xfpl.core.calendar import DAYS_PER_YEAR
from xfpl.core.types import Floats

# The fraction of the year at noon of each of the 365 days that parameters are given for.
YEAR_FRACTIONS = (np.arange(DAYS_PER_YEAR) + 0.5) / DAYS_PER_YEAR


def harmonic_basis(fractions: Floats, harmonics: int) -> Floats:
    """On (day, term): a constant, and then the cosine and sine of each harmonic of the year."""
    angles = 2 * np.pi * np.outer(fractions, np.arange(1, harmonics + 1))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return np.column_stack([np.ones(len(angles)), waves.reshape(len(angles), 2 * harmonics)])
