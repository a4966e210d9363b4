"""Daily minima and maxima where nobody measured: kriged normal scores on the mapped climate.

The work has two stages. For each block of days, the stations' gaps are filled and the kriging
system is solved. Each tile of places then spreads that solution, and turns it into temperatures.

As the gaps are filled first, one matrix serves every day of a quarter, whoever reports.
The field is then a weighted sum of the correlations with the stations, which has no seams.

A random field is a sum of waves whose frequencies follow the spectrum of the correlogram. It can be
evaluated anywhere, and so does not depend on which places are asked for together. Kriging its
difference from the stations' scores, and adding that, makes it agree with them.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import linalg, signal

from xfpl.climate.joint import JointClimate, MappedClimate
from xfpl.climate.kernels.harmonics import evaluate_cycle
from xfpl.climate.kernels.margins import Margins, between_windows
from xfpl.core import chunks, metadata, runner, variables
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.geography import grid
from xfpl.weather import gap_filling
from xfpl.weather.dependence.correlation import Correlogram
from xfpl.weather.dependence.days import MIDPOINT, RANGE, VARIABLES, Days, Scores
from xfpl.weather.dependence.generator import normal_noise
from xfpl.weather.station_days import DAY, MEMBER, Question, Reports, StationDays

# A tile of so many places and a year of days is about 15 MB for each variable.
_PLACES_PER_TILE = 100**2
# The temporaries of a batch have about so many values.
_VALUES_PER_BATCH = 2**20
# What the first stage gives for `Kriging.spread`, by variable.
_LOADS = ("midpoint_loads", "range_loads")
_FIELD = "random field"  # the purpose of the random numbers that both stages draw

# Keeps the matrix invertible where stations share a place and the nugget is tiny.
_JITTER = 1e-4
_WAVES, _LOCAL_WAVES = 256, 64
# Between stations the nugget is noise. On a map it varies over about this many km.
_LOCAL_KM = 5.0
# What the stations do not explain persists too: this filter gives a correlation of 0.5 a day later.
_MEMORY = 0.5 ** np.arange(10) * np.sqrt(0.75)
# Single precision cannot follow a wave shorter than this, in stretched coordinates.
_HIGHEST_FREQUENCY = 1e4
_FIRST_ROW_OF_STATIONS = 4096


class Kriging:
    """Simple kriging of both variables from the stations at `places`.

    `correlograms` are by quarter and variable. `slopes` are by quarter: the share of the range's
    random field that is also in the midpoint's. It makes the minimum or the maximum less certain.
    """

    def __init__(
        self, places: Floats, correlograms: Sequence[Sequence[Correlogram]], slopes: Floats
    ) -> None:
        self.places, self.correlograms, self.slopes = places, correlograms, slopes
        self._inverses: dict[tuple[int, int], Floats] = {}

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # The inverses grow with the square of the stations, so workers make their own.
        return Kriging, (self.places, self.correlograms, self.slopes)

    def solve(self, scores: Scores, days: Days) -> Scores:
        """The *loads* that `spread` takes, for scores without gaps, and on the same axes."""
        loads = np.empty_like(scores)
        for quarter, positions in days.by_quarter():
            for variable in VARIABLES:
                given = scores[:, variable, positions]
                loads[:, variable, positions] = self._inverse(quarter, variable) @ given
        return loads

    def spread(self, loads: Floats, days: Days, targets: Floats, variable: int) -> Floats:
        """One variable on (..., target, day), from its loads on (..., station, day)."""
        field = np.empty((*loads.shape[:-2], len(targets), days.size))
        for quarter, positions in days.by_quarter():
            correlations = self.correlograms[quarter][variable].between(targets, self.places)
            field[..., positions] = correlations @ loads[..., positions]
        return field

    def variance(self, unknown: Floats, days: Days, targets: Floats, variable: int) -> Floats:
        """On (target, day). `unknown`, on (station, day), is the variance of filled scores.

        As in the draws of filled days, that share of a station's error moves with the weather of
        the region, and the rest is its own. On a day without reports the result is one.
        """
        variance = np.empty((len(targets), days.size))
        for quarter, positions in days.by_quarter():
            correlations = self.correlograms[quarter][variable].between(targets, self.places)
            weights = correlations @ self._inverse(quarter, variable)
            explained = (weights * correlations).sum(axis=1, keepdims=True)
            shares = np.minimum(unknown[:, positions], 1)
            total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
            regional = (weights @ shares / total).clip(0, 1) ** 2
            own = weights**2 @ (shares * (1 - shares))
            variance[:, positions] = 1 - explained * (1 - regional) + own
        return variance

    def draw(self, days: Days, key: int, member: int, targets: Floats | None = None) -> Scores:
        """A random field on (target, variable, day), or at the stations if there are no targets."""
        places = self.places if targets is None else targets
        field = np.empty((len(places), 2, days.size), np.float32)
        for variable in VARIABLES:
            rows = variable + 2 * np.arange(2 * (_WAVES + _LOCAL_WAVES))
            amplitudes = _persistent_noise(rows, days, key, member)
            for quarter, positions in days.by_quarter():
                correlogram = self.correlograms[quarter][variable]
                waves = Waves.from_correlogram(correlogram, [key, member, variable])
                heights = waves.at(places - self.places[0], is_local=targets is not None)
                field[:, variable, positions] = heights @ amplitudes[:, positions]
            if targets is None:
                rows = _FIRST_ROW_OF_STATIONS + variable + 2 * np.arange(len(places))
                noise = _persistent_noise(rows, days, key, member)
                for quarter, positions in days.by_quarter():
                    nugget = self.correlograms[quarter][variable].nugget
                    field[:, variable, positions] += np.sqrt(nugget) * noise[:, positions]
        for quarter, positions in days.by_quarter():
            own, shared = field[..., positions].transpose(1, 0, 2)
            slope = self.slopes[quarter]
            field[:, MIDPOINT, positions] = np.sqrt(1 - slope**2) * own + slope * shared
        return field

    def draw_lasting(self, key: int, member: int, targets: Floats) -> Floats:
        """Standard normals on (target, variable) that stay the same on all days.

        They stand for the error of the mapped climate, which varies between the stations.
        """
        extent = np.linalg.norm(self.places[:, :3].std(axis=0)) / np.sqrt(len(self.places))
        correlogram = Correlogram(max(2 * float(extent), _LOCAL_KM), 1.0, 1.5, 0.0)
        columns = []
        for variable in VARIABLES:
            seed = [key, member, variable, 1]
            heights = Waves.from_correlogram(correlogram, seed).at(targets - self.places[0], False)
            amplitudes = np.random.default_rng([*seed, 1]).normal(size=heights.shape[1])
            columns.append(heights @ amplitudes)
        return np.column_stack(columns)

    def _inverse(self, quarter: int, variable: int) -> Floats:
        if (quarter, variable) not in self._inverses:
            matrix = self.correlograms[quarter][variable].among(self.places, 0)
            matrix[np.diag_indices_from(matrix)] += _JITTER
            self._inverses[quarter, variable] = linalg.inv(matrix)
        return self._inverses[quarter, variable]


class Waves(NamedTuple):
    """Waves whose sum, with standard normal amplitudes, has a given correlogram."""

    frequencies: Floats  # on (axis, wave), in radians per km; the local waves come last
    nugget: float

    @classmethod
    def from_correlogram(cls, correlogram: Correlogram, seed: list[int]) -> Self:
        """exp(−hᵃ) is the mean of exp(−s h²) over a stable s, which Kanter's formula draws."""
        generator, index = np.random.default_rng(seed), min(correlogram.power / 2, 0.999)
        # One angle from each of equal strata: the few short waves matter most between stations.
        angles = np.pi * (np.arange(_WAVES) + generator.uniform(1e-3, 1 - 1e-3, _WAVES)) / _WAVES
        log_ratio = np.log(np.sin((1 - index) * angles) / generator.exponential(size=_WAVES))
        log_stable = np.log(np.sin(index * angles))
        log_stable += ((1 - index) * log_ratio - np.log(np.sin(angles))) / index
        sizes = np.exp(np.minimum((np.log(2) + log_stable) / 2, np.log(_HIGHEST_FREQUENCY)))
        regional = correlogram.stretch(sizes[:, None] * generator.normal(size=(_WAVES, 4)))
        local = generator.normal(size=(_LOCAL_WAVES, 4)) * [1, 1, 1, 0] / _LOCAL_KM
        return cls(np.vstack([regional, local]).T, correlogram.nugget)

    def at(self, places: Floats, is_local: bool) -> NDArray[np.float32]:
        """The cosine and sine of each wave, on (place, 2 × wave). The local ones are optional."""
        shares = [(1 - self.nugget) / _WAVES, is_local * self.nugget / _LOCAL_WAVES]
        sizes = np.sqrt(np.repeat(shares, [_WAVES, _LOCAL_WAVES]), dtype=np.float32)
        phases = (places @ self.frequencies).astype(np.float32)
        return np.hstack([sizes * np.cos(phases), sizes * np.sin(phases)])


def _persistent_noise(rows: Integers, days: Days, key: int, member: int) -> Scores:
    dates = np.arange(days.numbers[0] - _MEMORY.size, days.numbers[-1] + 1)
    smoothed = signal.lfilter(_MEMORY, 1, normal_noise(rows, dates, key, member))
    return smoothed[:, days.numbers - dates[0]].astype(np.float32)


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
    result = question.label(found, labels, sites["status"].variable, given.spellings)
    result["dissimilarity"] = sites["dissimilarity"].variable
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
    solved = reports.over_blocks(solve, question.members, names, stations.size, tile)
    rows = _VALUES_PER_BATCH // max(*solved.chunksizes[DAY], stations.size)
    solved["members"] = MEMBER, np.arange(solved.sizes[MEMBER])
    solved["numbers"], solved["fractions"] = (DAY, days.numbers), (DAY, days.fractions)
    spread = partial(_estimate if question.members is None else _draw, kriging, question)
    sites = sites.assign(wanted=is_land)
    return runner.spread(spread, solved, [MEMBER, DAY], sites, question.names, np.float32, rows)


def _solve_block(
    kriging: Kriging, stations: Integers, question: Question, reports: Reports, members: Integers
) -> Iterator[Arrays]:
    network, days = reports.network, reports.days
    estimate = gap_filling.predict_scores(reports, stations)
    variance = estimate.covariance[stations, :, RANGE, RANGE]
    field_key = chunks.random_key(question.key, _FIELD)
    for member in members:
        if question.members is None:
            scores = estimate.mean[stations].transpose(0, 2, 1)
        else:
            scores = gap_filling.draw_scores(network, estimate, days, question.key, member)
            scores = scores[stations] - kriging.draw(days, field_key, member)
        loads = kriging.solve(scores, days).transpose(1, 0, 2)
        yield dict(zip(_LOADS, loads, strict=True), range_variance=variance)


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
    key, places = chunks.random_key(question.key, _FIELD), sites["point_and_altitude"]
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
