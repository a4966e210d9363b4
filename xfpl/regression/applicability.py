"""How unlike the training stations a place is.

`extrapolated` asks whether any one covariate lies beyond the stations' range. `dissimilarity` is
the distance to the nearest station in standardised covariates, over the largest usual such distance
between the stations themselves (Meyer and Pebesma 2021, doi:10.1111/2041-210X.13650).
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from xfpl.core.types import Floats
from xfpl.regression.kernels import design
from xfpl.regression.model import TrainedModel

COLUMNS = ("extrapolated", "dissimilarity")

# A change of units or of projection may move a covariate by this share of its range.
_ROUNDING = 1e-6
# Tukey's fence: a distance more than so many interquartile ranges above the upper quartile is rare.
_FENCE = 1.5


def assess(model: TrainedModel, values: Floats, steps: Sequence[int]) -> Floats:
    """`COLUMNS` on (place, step, column), or on (place, 1, column) if all steps are alike."""
    seen = model.space.station_values
    if not any(model.schema.seasonal):
        pairs = [(values[:, 0], seen[:, 0])]
    elif model.is_cycle:
        pairs = [(values.mean(axis=1), seen.mean(axis=1))]
    else:
        pairs = [(values[:, season], seen[:, season]) for season in steps]
    by_step = [np.column_stack([is_beyond(*pair), dissimilarity(*pair)]) for pair in pairs]
    return np.stack(by_step, axis=1)


def is_beyond(values: Floats, seen: Floats) -> NDArray[np.bool_]:
    """Whether any covariate of each place lies outside the range of the stations' `seen`."""
    margin = _ROUNDING * np.ptp(seen, axis=0)
    return ((values < seen.min(axis=0) - margin) | (values > seen.max(axis=0) + margin)).any(axis=1)


def dissimilarity(values: Floats, seen: Floats) -> Floats:
    """The dissimilarity of each place on (place, covariate), or NaN if it lacks a covariate."""
    centre, spread = design.centre_and_spread(seen, abs(seen).max(axis=0))
    # Stations with the same covariates count once, or their distance would be zero.
    tree = KDTree(np.unique((seen - centre) / spread, axis=0))
    result, complete = np.full(len(values), np.nan), np.isfinite(values).all(axis=1)
    result[complete] = tree.query((values[complete] - centre) / spread)[0]
    return result / _largest_usual_gap(tree)


def _largest_usual_gap(stations: KDTree) -> float:
    if stations.n < 2:  # no covariate varies, so all places are alike
        return 1.0
    gaps = stations.query(stations.data, k=2)[0][:, 1]
    lower, upper = np.quantile(gaps, [0.25, 0.75])
    return float(gaps[gaps <= upper + _FENCE * (upper - lower)].max())
