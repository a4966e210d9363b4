"""Daily minima and maxima where nobody measured: kriged normal scores on the mapped climate.

The work has two stages. For each block of days, the stations' gaps are filled and the kriging
system is solved. Each tile of places then spreads that solution, and turns it into temperatures.
"""

import math
from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfpl.climate.joint import JointClimate
from xfpl.climate.kernels.harmonics import evaluate_cycle
from xfpl.climate.kernels.margins import Margins, between_windows
from xfpl.climate.mapped import MappedClimate
from xfpl.core import chunks, metadata, runner, variables
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.geography import grid
from xfpl.weather import gap_filling
from xfpl.weather.dependence.days import RANGE, VARIABLES, Days
from xfpl.weather.dependence.kriging import Kriging
from xfpl.weather.station_days import (
    DAY,
    MEMBER,
    Question,
    Reports,
    StationDays,
    label_answer,
    over_blocks,
)

# A tile of so many places and a year of days is about 15 MB for each variable.
_PLACES_PER_TILE = 100**2
# The temporaries of a batch have about so many values.
_VALUES_PER_BATCH = 2**20
# What the first stage gives for `Kriging.spread`, by variable.
_LOADS = ("midpoint_loads", "range_loads")


def _in_tiles(covariates: Any) -> Any:
    """Tiles of our own size bound the memory, and make results independent of the user's chunks."""
    if not isinstance(covariates, xr.Dataset):
        return covariates  # which the model refuses
    dims: tuple[Hashable, ...] | None = grid.dimensions(covariates)
    if dims is None:
        if not covariates.chunks and max(covariates.sizes.values(), default=0) <= _PLACES_PER_TILE:
            return covariates  # in memory, their projection can be checked
        dims = tuple(dim for dim in covariates.dims if dim != "season")
    side = round(_PLACES_PER_TILE ** (1 / max(len(dims), 1)))
    return covariates.chunk({dim: chunks.even_parts(covariates.sizes[dim], side) for dim in dims})


def interpolate(
    mapped: MappedClimate, covariates: Any, given: StationDays, reports: Reports, question: Question
) -> xr.Dataset:
    """The lazy result of `Weather.interpolate`."""
    needs_errors = question.members is not None or question.levels.size > 0
    sites, time = mapped.predict(_in_tiles(covariates), needs_errors), given.time_dim
    found = estimate_fields(reports, mapped.positions, sites, question).rename({DAY: time})
    labels = sites["status"].coords.to_dataset().drop_vars([time], errors="ignore")
    labels = labels.assign_coords({time: given.extremes[time].variable})
    labels = metadata.describe_days(labels, given.extremes.attrs)
    labels.attrs["title"] = "Daily temperatures interpolated from stations"
    result = label_answer(found, labels, sites["status"].variable, question, given.spellings)
    result = result if grid.dimensions(result) else result.transpose(..., time)
    return given.without_added_dims(result, time)


def estimate_fields(
    reports: Reports, stations: Integers, sites: xr.Dataset, question: Question
) -> xr.Dataset:
    """Lazy results in °C at `sites` from `MappedClimate.predict`, kriged from the `stations`."""
    network, days = reports.network, reports.days
    slopes = network.neighbours.error_slopes()
    kriging = Kriging(network.prior.places[stations], network.prior.correlograms, slopes)
    is_land = sites["status"].variable == Status.GOOD
    tile = math.prod(map(max, is_land.chunks)) if is_land.chunks else is_land.size
    solve, names = partial(_solve_block, kriging, stations, question), [*_LOADS, "range_variance"]
    solved = over_blocks(solve, reports, question.members, names, stations.size, tile)
    rows = _VALUES_PER_BATCH // max(*solved.chunksizes[DAY], stations.size)
    solved = solved.assign(
        members=(MEMBER, np.arange(solved.sizes[MEMBER])),
        numbers=(DAY, days.numbers),
        fractions=(DAY, days.fractions),
    )
    spread = partial(_estimate if question.members is None else _draw, kriging, question)
    sites = sites.assign(wanted=is_land)
    return runner.spread(spread, solved, [MEMBER, DAY], sites, question.names, np.float32, rows)


def _solve_block(
    kriging: Kriging, stations: Integers, question: Question, reports: Reports, members: Integers
) -> Iterator[Arrays]:
    network, days = reports.network, reports.days
    estimate = gap_filling.predict_scores(reports, stations)
    variance = estimate.covariance[stations, :, RANGE, RANGE]
    for member in members:
        if question.members is None:
            scores = estimate.mean[stations].transpose(0, 2, 1)
        else:
            scores = gap_filling.draw_scores(network, estimate, days, question.key, member)
            scores = scores[stations] - kriging.draw(days, _field_key(question), member)
        loads = kriging.solve(scores, days).transpose(1, 0, 2)
        yield dict(zip(_LOADS, loads, strict=True), range_variance=variance)


def _field_key(question: Question) -> int:
    return chunks.random_key(question.key, "random field")


def _krige(kriging: Kriging, solved: Arrays, sites: Arrays) -> tuple[Days, Margins, Floats]:
    """The days, the sites' distributions, and normal scores on (member, variable, site, day)."""
    days, places = Days(solved["numbers"], solved["fractions"]), sites["point_and_altitude"]
    loads = [solved[name].transpose(1, 0, 2) for name in _LOADS]
    scores = np.stack([kriging.spread(loads[v], days, places, v) for v in VARIABLES], axis=1)
    return days, JointClimate.of(sites).on_days(days.of_year), scores


def _estimate(kriging: Kriging, question: Question, solved: Arrays, sites: Arrays) -> Arrays:
    days, margins, (scores,) = _krige(kriging, solved, sites)
    result = dict(zip(variables.EXTREMES, margins.to_extremes(*scores), strict=True))
    if question.quantiles:
        unknown, places = solved["range_variance"][:, 0], sites["point_and_altitude"]
        variance = kriging.variance(unknown, days, places, RANGE)
        spread = np.sqrt(variance + _climate_errors(sites, margins, days)[RANGE] ** 2)
        for name, z in question.quantiles.items():
            result[name] = margins.range.from_scores(scores[RANGE] + z * spread)
    return result


def _draw(kriging: Kriging, question: Question, solved: Arrays, sites: Arrays) -> Arrays:
    days, margins, drawn = _krige(kriging, solved, sites)
    errors = _climate_errors(sites, margins, days)
    key, places = _field_key(question), sites["point_and_altitude"]
    for scores, member in zip(drawn, solved["members"], strict=True):
        scores += kriging.draw(days, key, member, places).transpose(1, 0, 2)
        scores += errors * kriging.draw_lasting(key, member, places).T[..., None]
        scores[:] = margins.to_extremes(*scores)
    return dict(zip(variables.EXTREMES, drawn.transpose(1, 2, 0, 3), strict=True))


def _climate_errors(sites: Arrays, margins: Margins, days: Days) -> Floats:
    """The standard errors of the mapped climate as normal scores, on (variable, site, day)."""
    spread = evaluate_cycle(sites["midpoint_log_spread"], days.of_year, np.exp)
    of_midpoint = between_windows(sites["midpoint_error"], days.of_year) / spread
    of_range = between_windows(sites["range_error"], days.of_year) * margins.range.from_scores(0)
    return np.array([of_midpoint, of_range / np.maximum(margins.range.slope(0, step=0.5), 1e-6)])
