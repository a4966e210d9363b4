"""Daily minima and maxima where nobody measured: kriged scores on the mapped climate.

The work has two stages. For each block of days, the stations' gaps are filled and the kriging
system is solved. Each tile of places then spreads that solution, and turns it into temperatures.
"""

from collections.abc import Hashable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import chunks
from xfpl.core.types import Floats, Integers
from xfpl.geography import grid
from xfpl.geography.cells import share_constant
from xfpl.weather import gap_filling, results
from xfpl.weather.climate import COLUMN_COUNT
from xfpl.weather.climate_dataset import COLUMN
from xfpl.weather.dependence.days import MIDPOINT, RANGE, VARIABLES, Days
from xfpl.weather.dependence.kriging import Kriging
from xfpl.weather.mapped_climate import MappedClimate, Sites
from xfpl.weather.network import Margins, Network
from xfpl.weather.results import Request
from xfpl.weather.station_days import Blocks, StationDays, place_in_network

# A tile of so many places and a year of days is about 15 MB for each variable.
_PLACES_PER_TILE = 100**2
# The temporaries of a batch have about so many values.
_VALUES_PER_BATCH = 2**20
# In the first stage's result, the loads of both variables come before this layer.
_RANGE_VARIANCE = 2


def interpolate(
    network: Network,
    mapped: MappedClimate,
    given: StationDays,
    positions: Integers,
    covariates: object,
    request: Request,
) -> xr.Dataset:
    """The lazy result of `Weather.interpolate`. `positions` are those in the network."""
    needs_errors = request.members is not None or request.levels.size > 0
    sites = mapped.predict_sites(_in_tiles(covariates), needs_errors)
    sites = sites.drop_vars([given.time_dim], errors="ignore")
    dims = sites.dims[:-1]
    columns = da.asarray(sites.data)
    stations = mapped.station_positions
    slopes = network.neighbours.error_slopes()
    kriging = Kriging(network.prior.places[stations], network.prior.correlograms, slopes)
    shared = share_constant(kriging)
    tile = int(np.prod(columns.chunksize[:-1]))
    blocks = Blocks.plan(given.days, max(len(network), tile), request.members)
    solved = blocks.map(
        partial(_solve_block, positions=positions, stations=stations, request=request),
        (_RANGE_VARIANCE + 1, stations.size),
        share_constant(network),
        shared,
        given.to_celsius(),
    )
    members, _, _, spans = solved.chunks
    numbers, fractions = (da.from_array(part, (spans,)) for part in blocks.days)
    axes = tuple(f"place {axis}" for axis in range(len(dims)))
    layers = da.blockwise(
        partial(_spread_block, request=request),
        ("member", "layer", *axes, "day"),
        *(shared, None, solved, ("member", "part", "station", "day")),
        *(columns, (*axes, "column"), da.arange(sum(members), chunks=(members,)), ("member",)),
        *(numbers, ("day",), fractions, ("day",)),
        new_axes={"layer": request.layers},
        concatenate=True,
        meta=np.empty((0,) * (len(dims) + 3), np.float32),
    )
    coords = {**sites.coords.variables, given.time_dim: given.extremes[given.time_dim].variable}
    like = xr.DataArray(layers[0, 0], coords, (*dims, given.time_dim))
    title = "Daily temperatures interpolated from stations"
    result = results.label_layers(layers, like, request, given.spellings, title)
    status = sites.isel({COLUMN: COLUMN_COUNT - 1}).data
    result["status"] = results.label_status(status, result, dims)
    if grid.dimensions(result):
        result = result.transpose(..., given.time_dim, *dims)
    return result if given.time_dim in given.given_dims else result.squeeze(given.time_dim)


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


def _solve_block(
    network: Network,
    kriging: Kriging,
    given: NDArray[Any],
    days: Days,
    members: Integers,
    positions: Integers,
    stations: Integers,
    request: Request,
) -> NDArray[np.float32]:
    """On (member, part, station, day): the loads of both variables, and the range's variance."""
    extremes = place_in_network(given, positions, len(network))
    prediction = gap_filling.predict_scores(network, extremes, days, stations)
    block = np.empty((members.size, _RANGE_VARIANCE + 1, stations.size, days.size), np.float32)
    block[:, _RANGE_VARIANCE] = prediction.covariance[stations, :, RANGE, RANGE]
    for parts, member in zip(block, members, strict=True):
        if request.members is None:
            scores = prediction.mean[stations].transpose(0, 2, 1)
        else:
            scores = gap_filling.draw_scores(network, prediction, days, request.key, member)
            scores = scores[stations] - kriging.draw(days, _field_key(request), member)
        parts[:_RANGE_VARIANCE] = kriging.solve(scores, days).transpose(1, 0, 2)
    return block


def _field_key(request: Request) -> int:
    return chunks.random_key(request.key, "random field")


def _spread_block(
    kriging: Kriging,
    solved: NDArray[np.float32],
    columns: Floats,
    members: Integers,
    numbers: Integers,
    fractions: Floats,
    request: Request,
) -> NDArray[np.float32]:
    """On (member, layer, *places, day)."""
    days, rows = Days(numbers, fractions), columns.reshape(-1, columns.shape[-1])
    block = np.full((members.size, request.layers, len(rows), days.size), np.nan, np.float32)
    land = np.flatnonzero(np.isfinite(rows[:, 0]))
    step = max(_VALUES_PER_BATCH // max(days.size, len(kriging.places)), 1)
    for start in range(0, land.size, step):
        batch = land[start : start + step]
        sites = Sites.from_columns(rows[batch])
        if request.members is None:
            block[0][:, batch] = _estimate(kriging, solved[0], sites, days, request)
        else:
            block[:, :, batch] = _draw(kriging, solved, sites, days, members, _field_key(request))
    return block.reshape(*block.shape[:2], *columns.shape[:-1], days.size)


def _estimate(
    kriging: Kriging, solved: NDArray[Any], sites: Sites, days: Days, request: Request
) -> Floats:
    margins = Margins(sites.climate, days)
    scores = [kriging.spread(solved[v], days, sites.places, v) for v in VARIABLES]
    layers = list(margins.to_extremes(*scores))
    if request.levels.size:
        variance = kriging.variance(solved[_RANGE_VARIANCE], days, sites.places, RANGE)
        spread = np.sqrt(variance + _climate_errors(sites, margins, days)[RANGE] ** 2)
        layers += [
            margins.range.from_scores(scores[RANGE] + z * spread) for z in request.normal_scores
        ]
    return np.array(layers)


def _draw(
    kriging: Kriging, solved: NDArray[Any], sites: Sites, days: Days, members: Integers, key: int
) -> NDArray[np.float32]:
    margins = Margins(sites.climate, days)
    errors = _climate_errors(sites, margins, days)
    kriged = np.stack([kriging.spread(solved[:, v], days, sites.places, v) for v in VARIABLES], 1)
    for scores, member in zip(kriged, members, strict=True):
        scores += kriging.draw(days, key, member, sites.places).transpose(1, 0, 2)
        scores += errors * kriging.draw_lasting(key, member, sites.places).T[..., None]
        scores[:] = margins.to_extremes(scores[MIDPOINT], scores[RANGE])
    return kriged.astype(np.float32)


def _climate_errors(sites: Sites, margins: Margins, days: Days) -> Floats:
    """The standard errors of the mapped climate as normal scores, on (variable, place, day)."""
    midpoint_error, relative_range_error = sites.errors_on(days.of_year)
    low, median, high = (margins.range.from_scores(score) for score in (-0.5, 0, 0.5))
    range_error = relative_range_error * median / np.maximum(high - low, 1e-6)
    return np.array([midpoint_error / margins.midpoint.scale, range_error])
