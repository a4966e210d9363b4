"""Find the observations that their neighbours make very unlikely."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from xfpl.core import variables
from xfpl.core.types import Floats, Integers
from xfpl.geography.cells import share_constant
from xfpl.weather.dependence.days import RANGE, Days, Scores
from xfpl.weather.network import Margins, Network, to_scores
from xfpl.weather.station_days import Blocks, StationDays

# Real errors have far heavier tails than normal ones, so the limit lies far out.
_STANDARD_ERRORS = 7.0
# In K. Beside a twin station the standard error is so small that any difference would pass it.
_LEAST_DIFFERENCE = 5.0


def find_unlikely(network: Network, given: StationDays) -> xr.DataArray:
    """By how many K each unlikely extreme exceeds its expected value, and zero for all others.

    `given` has all stations of the network. The result is lazy, and on (extreme, station, time).
    """
    layers = Blocks.plan(given.days, len(network), None).map(
        _check_block,
        (2, len(network)),
        share_constant(network),
        given.to_celsius(),
    )
    coords = {**given.extremes.coords.variables, "extreme": list(variables.EXTREMES)}
    return xr.DataArray(layers[0], coords, ("extreme", given.dim, given.time_dim))


def _check_block(network: Network, extremes: NDArray[Any], days: Days, members: Integers) -> Floats:
    scores, margins = to_scores(network.climate, extremes, days), Margins(network.climate, days)
    compare = partial(_compare, network, margins, extremes, days)
    surprise = compare(scores, np.isfinite(scores[:, RANGE]))[1].max(axis=0)
    # One wrong value makes those around it look wrong too, so the worst of each group is hidden.
    on_adjacent_days = ndimage.maximum_filter1d(surprise, 3, axis=1)
    around = np.array([on_adjacent_days[group].max(axis=0) for group in network.neighbours.members])
    is_suspect = surprise > _STANDARD_ERRORS
    scores = np.where((is_suspect & (surprise >= around))[:, None], np.nan, scores)
    differences, surprises = compare(scores, is_suspect)
    return np.where(surprises > _STANDARD_ERRORS, differences, 0)[None]


def _compare(
    network: Network,
    margins: Margins,
    extremes: Floats,
    days: Days,
    scores: Scores,
    wanted: NDArray[np.bool_],
) -> tuple[Floats, Floats]:
    """Observed less expected on (2, station, day): in K, and in standard errors where large."""
    mean, covariance = network.neighbours.predict(scores, days, wanted)
    midpoint, span = mean.transpose(2, 0, 1)
    differences = extremes - margins.to_extremes(midpoint, span)
    by_midpoint = margins.midpoint.from_scores(midpoint + 0.5)
    by_midpoint -= margins.midpoint.from_scores(midpoint - 0.5)
    by_range = (margins.range.from_scores(span + 0.5) - margins.range.from_scores(span - 0.5)) / 2
    apart = by_midpoint**2 * covariance[..., 0, 0] + by_range**2 * covariance[..., 1, 1]
    shared = 2 * by_midpoint * by_range * covariance[..., 0, 1]
    errors = np.sqrt(np.maximum([apart - shared, apart + shared], 1e-6))
    is_large = wanted & (abs(differences) >= _LEAST_DIFFERENCE)
    return differences, np.where(is_large, abs(differences) / errors, 0)
