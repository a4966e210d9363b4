"""How unlike the training stations a place is.

`extrapolated` asks whether any one covariate lies beyond the stations' range. `dissimilarity` is
the distance to the nearest station in standardised covariates, over the largest usual such distance
between the stations themselves (Meyer and Pebesma 2021, doi:10.1111/2041-210X.13650).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from xfpl.core.types import Arrays, Floats
from xfpl.mapping.kernels.design import Scaling

# A change of units or of projection may move a covariate by this share of its range.
_ROUNDING = 1e-6
# Tukey's fence: a distance more than so many interquartile ranges above the upper quartile is rare.
_FENCE = 1.5


@dataclass(frozen=True)
class Familiarity:
    """The covariates that the stations have `seen`, on (station, covariate)."""

    seen: Floats

    def assess(self, values: Floats) -> Arrays:
        """``extrapolated`` and ``dissimilarity`` of places on (place, covariate)."""
        margin = _ROUNDING * np.ptp(self.seen, axis=0)
        lowest, highest = self.seen.min(axis=0) - margin, self.seen.max(axis=0) + margin
        distances, complete = np.full(len(values), np.nan), np.isfinite(values).all(axis=1)
        distances[complete] = self._tree.query(self._scaling.standardise(values[complete]))[0]
        return {
            "extrapolated": ((values < lowest) | (values > highest)).any(axis=1),
            "dissimilarity": distances / self._largest_usual_gap,
        }

    @cached_property
    def _scaling(self) -> Scaling:
        return Scaling.of(self.seen, abs(self.seen).max(axis=0))

    @cached_property
    def _tree(self) -> KDTree:
        # Stations with the same covariates count once, or their distance would be zero.
        return KDTree(np.unique(self._scaling.standardise(self.seen), axis=0))

    @cached_property
    def _largest_usual_gap(self) -> float:
        if self._tree.n < 2:  # no covariate varies, so all places are alike
            return 1.0
        gaps = self._tree.query(self._tree.data, k=2)[0][:, 1]
        lower, upper = np.quantile(gaps, [0.25, 0.75])
        return float(gaps[gaps <= upper + _FENCE * (upper - lower)].max())
