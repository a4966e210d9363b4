"""How far apart two samples of days are, and whether that is more than years differ by chance.

The reference and the data are laid end to end, and their years are grouped into blocks. The test
deals the blocks to the two samples at random, in the same way at all places, so days and places may
depend on each other in any way. A block has up to four years, since years persist too.

Each block's days are counted below 127 quantiles of both samples together. The Wasserstein distance
Σ|F₁ − F₂|·Δx of every permutation then follows from one matrix product of those counts.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import special

from xfpl.core import alignment, calendar, chunks, metadata, runner, units
from xfpl.core.checks import check_confidence, validate_levels
from xfpl.core.chunks import STEP
from xfpl.core.errors import InputError
from xfpl.core.kernels.matrix import product
from xfpl.core.runner import Output
from xfpl.core.seasons import Seasons
from xfpl.core.status import STATUS_ATTRS, Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.fitting.comparable import DayIndex, SeasonSample, count_years, has_enough_beyond
from xfpl.fitting.kernels.sorted_samples import quantiles_of_sorted
from xfpl.fitting.kernels.yearly_errors import sum_errors_by_year
from xfpl.fitting.trend import add_significance, label_result
from xfpl.geography import pairing
from xfpl.observations.settled import DailySeries, ScreeningRules

DISTANCES = ("distance", "lower_tail_distance", "upper_tail_distance")

_DAY = "joined_day"
_PERMUTATIONS = 999
_FEWEST_YEARS = 5  # in each sample
# With so many years in each sample, a block has two, three and four. Few blocks allow no small p.
_YEARS_FOR_LONGER_BLOCKS = np.array([10, 18, 24])
_BINS = 128
_MIDDLES_AND_EDGES = np.arange(1, 2 * _BINS) / (2 * _BINS)
_TAIL = 0.05
# Two records are one if they agree within so many kelvins on this share of the dates of both.
_SAME_VALUE, _SAME_RECORD = 1e-3, 0.9
# −log p is counted in these parts. Whole numbers add up alike for any chunks.
_PARTS = 1000


def contrast(
    data: DailySeries,
    reference: DailySeries,
    levels: ArrayLike,
    seasons: Seasons,
    confidence: float,
    seed: Any,
    pool_members: bool,
) -> xr.Dataset:
    """See `ds.fpl.contrast`."""
    chosen = validate_levels(np.atleast_1d(levels))
    check_confidence("confidence", confidence)
    first, second = (calendar.date_keys(x.dates("a contrast")) for x in (reference, data))
    places = _find_places(reference)
    paired = pairing.series_at(places, xr.Dataset({"days": data.screened, "inside": 1.0}))
    references, runs = _list_records(reference, data, paired["days"], places, pool_members)
    joined = xr.concat(references + runs, _DAY, coords="minimal", compat="override", join="exact")

    days = DayIndex.from_series([reference] * len(references) + [data] * len(runs), seasons)
    is_data = days.record_of_year >= len(references)
    _, own, other = np.intersect1d(first, second, return_indices=True)
    shared = own, other + len(references) * first.size + second.size * np.arange(len(runs))[:, None]
    outputs = _describe_outputs(reference, len(seasons), chosen.size)
    blocks = _Blocks.group_years(days, is_data, seed)
    plan = _Comparison(days, is_data, blocks, shared, chosen, confidence, outputs, reference.rules)
    result = runner.over_series(plan.run, joined.assign_coords(places.coords), _DAY, outputs)

    is_inside = paired["inside"].variable.notnull()
    status = result["status"].variable.where(is_inside, np.int8(Status.OUTSIDE_MODEL))
    result["status"] = result["status"].copy(data=status.data)
    # The field's statistic is the sum of −log p, judged against the same permutations.
    field = result["evidence"].variable.sum(places.dims, dtype=np.int64)
    share = (field >= field.isel(permutation=0)).mean("permutation").where(field.any("permutation"))
    result = add_significance(result.drop_vars("evidence"), places.dims, share)
    result = label_result(result, seasons, levels, "Contrast of two samples of days")
    return result.assign_attrs(
        metadata.version_attributes("contrast"), confidence=float(confidence)
    )


def _find_places(reference: DailySeries) -> xr.DataArray:
    """True at each place. One member of a model may stand in for observations."""
    values = reference.screened
    others = {reference.dim, *filter(pairing.is_member_name, (*values.dims, *values.coords))}
    sizes = {dim: size for dim, size in values.sizes.items() if dim not in others}
    coords = {name: x.variable for name, x in values.coords.items() if not others & {name, *x.dims}}
    return xr.DataArray(np.ones([*sizes.values()], bool), coords, [*sizes])


def _list_records(
    reference: DailySeries, data: DailySeries, run: xr.DataArray, places: xr.DataArray, pool: bool
) -> list[list[xr.DataArray]]:
    """Of the reference and of the `run` at its places: one array, or if pooled one per member."""
    if data.is_range != reference.is_range:
        raise InputError(
            f"the data are of {data.variable} and the reference of {reference.variable}; "
            "choose the same variable of both, with var="
        )
    factor, offset = units.conversion(data.variable, data.screened.attrs, reference.screened.attrs)
    first, second = (
        pairing.without_labels(x.to_dataset(name="days"), [dim])["days"].rename({dim: day})
        for x, dim, day in ((reference.screened, reference.dim, _DAY), (run, data.dim, STEP))
    )
    if not pool:  # members that both have are paired by their labels
        first, second = alignment.pair(first, second, what="data")
    records = []
    for x in (first, second.rename({STEP: _DAY}) * factor + offset):
        sizes = {d: n for d, n in x.sizes.items() if pool and d not in (*places.dims, _DAY)}
        members = (dict(zip(sizes, at, strict=True)) for at in np.ndindex(*sizes.values()))
        records.append([x.isel(member, drop=True) for member in members])
    return records


def _describe_outputs(reference: DailySeries, seasons: int, levels: int) -> dict[str, Output]:
    own = metadata.units_of(reference.screened)
    apart, own["fitted_variable"] = metadata.difference_units(own), reference.variable
    by_season, by_level = {"season": seasons}, {"season": seasons, "quantile": levels}
    described = {
        "difference": (by_level, "difference of the quantile", apart),
        "lower": (by_level, "lower bound of the difference", apart),
        "upper": (by_level, "upper bound of the difference", apart),
        "reference": (by_level, "quantile of the reference", own),
        "distance": (by_season, "Wasserstein distance", apart),
        "lower_tail_distance": (by_season, "mean distance of the lowest 5% of quantiles", apart),
        "upper_tail_distance": (by_season, "mean distance of the highest 5% of quantiles", apart),
        "p_value": (by_season, "p-value against equal distributions", {"units": "1"}),
    }
    return {n: Output(x, {"long_name": text, **u}) for n, (x, text, u) in described.items()} | {
        "status": Output(by_season, STATUS_ATTRS, np.int8),
        "evidence": Output(by_season | {"permutation": _PERMUTATIONS + 1}, {}, np.int16),
    }


class _Blocks(NamedTuple):
    """The runs of years that count as independent."""

    of_year: Integers
    splits: Floats  # on (block, permutation): 1 if it goes to the data. The first is the true one.

    @classmethod
    def group_years(cls, days: DayIndex, is_data: NDArray[np.bool_], seed: Any) -> Self:
        """A year without days of its own may hold a winter, and joins the next one."""
        has_days, of_year = (days.days_of_years >= 0).sum(axis=1) > 0, np.zeros(0, np.int64)
        length = 1 + np.sum(np.bincount(is_data, has_days).min() >= _YEARS_FOR_LONGER_BLOCKS)
        for record in np.unique(days.record_of_year):
            own = has_days[days.record_of_year == record]
            numbers = (own.cumsum() - own) * int(own.sum() // length) // max(own.sum(), 1)
            of_year = np.append(of_year, of_year.max(initial=-1) + 1 + numbers)
        splits = np.tile(np.sign(np.bincount(of_year, is_data))[:, None], _PERMUTATIONS + 1)
        generator = np.random.default_rng(chunks.random_key(seed, "contrast"))
        splits[:, 1:] = generator.permuted(splits[:, 1:], axis=0)
        return cls(of_year, splits)

    def are_enough(self, counts: Integers) -> bool:
        """Whether a sample with so many days in each year shows how its years vary."""
        return count_years(counts) >= _FEWEST_YEARS and bool(np.ptp(self.of_year[counts > 0]))

    def estimate(self, y: Floats, counts: Integers, levels: Floats) -> tuple[Floats, Floats, float]:
        """A sample's quantiles, their variances among blocks, and the degrees of freedom."""
        ordered, shares = np.sort(y), np.bincount(self.of_year, counts) / y.size
        quantiles, variances = quantiles_of_sorted(ordered, levels), np.full(levels.size, np.nan)
        freedom = 1 / (shares**2).sum() - 1  # as of so many equal blocks, less one
        for i in np.flatnonzero(has_enough_beyond(levels, y.size, count_years(counts))):
            days, in_order = ((x - quantiles[i]).astype(np.float32) for x in (y, ordered))
            errors = sum_errors_by_year(days, in_order, counts, levels[i], _SAME_VALUE) / y.size
            errors = np.bincount(self.of_year, errors) - shares * errors.sum()
            variances[i] = (errors**2).sum() * (1 + 1 / freedom)
        return quantiles, variances, freedom

    @np.errstate(invalid="ignore")  # a permutation may leave one sample empty, and then ranks first
    def permute(self, sample: SeasonSample) -> Floats:
        """The p-value of each permutation among them all."""
        points, count = quantiles_of_sorted(sample.ordered, _MIDDLES_AND_EDGES), len(self.splits)
        bins, widths = np.searchsorted(points[1::2], sample.values), np.diff(points[::2])
        cells = count * bins + self.of_year.repeat(sample.counts)
        below = np.bincount(cells, minlength=count * _BINS).reshape(_BINS, count).cumsum(axis=0)
        below, days, total = below[:-1], below[-1:], sample.values.size
        # In whole numbers, F₁ − F₂ times the sizes of both samples.
        excess = product(total * below - below.sum(axis=1)[:, None] * days, self.splits)
        areas, sizes = product(widths[None], np.abs(excess, out=excess)), product(days, self.splits)
        # Scaled like this, the distance varies alike however gaps make the samples differ in size.
        scaled = (areas / np.sqrt(sizes * (total - sizes)))[0]
        return (scaled.size - np.searchsorted(np.sort(scaled), scaled)) / scaled.size


@dataclass(frozen=True)
class _Comparison:
    """All that is the same for every place."""

    days: DayIndex
    is_data: NDArray[np.bool_]  # for each year
    blocks: _Blocks
    shared: tuple[Integers, Integers]  # where the reference, and each member, has the dates of both
    levels: Floats
    confidence: float
    outputs: runner.Outputs
    rules: ScreeningRules

    def run(self, rows: NDArray[Any]) -> Arrays:
        """The row function."""
        found = {
            name: np.full((len(rows), *o.sizes.values()), np.nan if o.dtype is float else 0)
            for name, o in self.outputs.items()
        }
        values = self.days.even_out_rounding(rows, self.rules, always=True)
        status, samples = self.days.sample(values, self.is_data.astype(float), self.rules.noise)
        found["status"] = status
        for side in np.split(rows, [np.count_nonzero(~self.is_data[self.days.years])], axis=1):
            status[np.isnan(side).all(axis=1)] = Status.NO_DATA
            status[self.rules.find_implausible(side)] = Status.IMPLAUSIBLE
        for at, sample in samples:
            if status[at] == Status.GOOD:
                for name, value in self._compare(rows[at[0]], sample).items():
                    found[name][at] = value
        return found

    def _compare(self, row: NDArray[Any], sample: SeasonSample) -> dict[str, Any]:
        counts = sample.counts * ~self.is_data, sample.counts * self.is_data
        if not all(map(self.blocks.are_enough, counts)):
            return {"status": Status.TOO_FEW}
        size, given = counts[0].sum(), row[sample.positions].astype(float)
        first, variance, freedom = self.blocks.estimate(
            sample.values[:size], counts[0], self.levels
        )
        second, other, others = self.blocks.estimate(sample.values[size:], counts[1], self.levels)
        distances = _measure_distances(np.sort(given[:size]), np.sort(given[size:]))
        found: dict[str, Any] = {"reference": first, "difference": second - first}
        found |= zip(DISTANCES, distances, strict=True)
        if self._is_one_record(row):
            return found | {"status": Status.SHARED_DAYS}
        share = variance / (variance + other + np.finfo(float).tiny)
        welch = 1 / (share**2 / freedom + (1 - share) ** 2 / others)  # degrees of freedom
        reach = np.sqrt(variance + other) * special.stdtrit(welch, (1 + self.confidence) / 2)
        p_values = self.blocks.permute(sample)
        found |= {"lower": second - first - reach, "upper": second - first + reach}
        return found | {"p_value": p_values[0], "evidence": 1 - _PARTS * np.log(p_values)}

    @np.errstate(invalid="ignore")  # unusable values are infinite
    def _is_one_record(self, row: NDArray[Any]) -> bool:
        apart = abs(row[self.shared[0]] - row[self.shared[1]])
        equal, known = (apart <= _SAME_VALUE).sum(axis=1), np.isfinite(apart).sum(axis=1)
        return bool((equal > _SAME_RECORD * known + 1).any())


def _measure_distances(one: Floats, other: Floats) -> tuple[float, float, float]:
    """The mean of |Q₁ − Q₂| for two sorted samples: over all levels, and in each tail."""
    jumps = (np.arange(y.size + 1) / y.size for y in (one, other))
    edges = np.sort(np.concatenate([*jumps, [_TAIL, 1 - _TAIL]]))
    middles = (edges[1:] + edges[:-1]) / 2
    first, second = (y.take((middles * y.size).astype(int), mode="clip") for y in (one, other))
    areas = abs(first - second) * np.diff(edges)
    lower, upper = np.searchsorted(middles, [_TAIL, 1 - _TAIL])
    return areas.sum(), areas[:lower].sum() / _TAIL, areas[upper:].sum() / _TAIL
