"""How unlike the training stations a place is.

`extrapolated` asks whether any one covariate lies beyond the stations' range. `dissimilarity` is
the distance to the nearest station, in standardised covariates that are weighed by their effect.
Its unit is the largest usual such distance that cross-validation meets: from a station to the
nearest one in another fold (Meyer and Pebesma 2021, doi:10.1111/2041-210X.13650).
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from xfpl.core.runner import Output
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.mapping.kernels.design import Scaling

# A change of units or of projection may move a covariate by this share of its range.
_ROUNDING = 1e-6
# Tukey's fence: a distance more than so many interquartile ranges above the upper quartile is rare.
_FENCE = 1.5
_COMMENT = (
    "The distance to the nearest station in standardised covariates, over the largest usual such "
    "distance between stations. Above 1, cross-validation says nothing."
)


def describe_trust(names: list[str], sizes: dict[str, int], dtype: Any) -> dict[str, Output]:
    """The outputs of `Familiarity.assess`, for a model of these covariates."""
    flags = {
        "flag_values": np.arange(len(names) + 1, dtype=np.int8),
        "flag_meanings": " ".join(re.sub(r"\W", "_", name) for name in ["none", *names]),
    }
    outside = {"long_name": "a covariate lies outside the range of the stations"}
    distance = {"long_name": "dissimilarity from the stations", "comment": _COMMENT, "units": "1"}
    unlike = {"long_name": "the covariate that is most unlike the stations'", **flags}
    return {
        "extrapolated": Output(sizes, outside, np.bool_),
        "dissimilarity": Output(sizes, distance, dtype),
        "most_unlike": Output(sizes, unlike, np.int8),
    }


@dataclass(frozen=True)
class Familiarity:
    """The covariates that the stations have `seen`, on (station, covariate)."""

    seen: Floats
    weights: Floats | float = 1.0  # of each covariate
    folds: Integers | None = None  # of each station; by default each has its own

    def assess(self, values: Floats) -> Arrays:
        """The outputs of `describe_trust`, for places on (place, covariate)."""
        margin = _ROUNDING * np.ptp(self.seen, axis=0)
        lowest, highest = self.seen.min(axis=0) - margin, self.seen.max(axis=0) + margin
        distances, unlike = np.full(len(values), np.nan), np.zeros(len(values), np.int8)
        complete = np.isfinite(values).all(axis=1)
        weighed = self._weigh(values[complete])
        distances[complete], nearest = self._tree.query(weighed)
        unlike[complete] = 1 + abs(weighed - self._tree.data[nearest]).argmax(axis=1)
        return {
            "extrapolated": ((values < lowest) | (values > highest)).any(axis=1),
            "dissimilarity": distances / self._largest_usual_gap,
            "most_unlike": unlike,
        }

    def _weigh(self, values: Floats) -> Floats:
        scaling = Scaling.of(self.seen, abs(self.seen).max(axis=0))
        return scaling.standardise(values) * self.weights

    @cached_property
    def _tree(self) -> KDTree:
        # Stations with the same covariates count once, or their distance would be zero.
        return KDTree(np.unique(self._weigh(self.seen), axis=0))

    @cached_property
    def _largest_usual_gap(self) -> float:
        if self._tree.n < 2:  # no covariate varies, so all places are alike
            return 1.0
        gaps = self._tree.query(self._tree.data, k=2)[0][:, 1]
        if self.folds is not None and 1 < len(labels := np.unique(self.folds)) < len(self.seen):
            points, folds = self._weigh(self.seen), self.folds
            across = (KDTree(points[folds != k]).query(points[folds == k])[0] for k in labels)
            gaps = np.maximum(np.concatenate(list(across)), gaps.min())
        lower, upper = np.quantile(gaps, [0.25, 0.75])
        return float(gaps[gaps <= upper + _FENCE * (upper - lower)].max())
