"""The change of quantiles over the years, by quantile regression on the year.

Contrasts share its last steps: the significance among many places, and the labels.
"""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import special

from xfpl.core import chunks, metadata, runner
from xfpl.core.checks import check_confidence, check_count, validate_levels
from xfpl.core.seasons import Seasons
from xfpl.core.status import STATUS_ATTRS, Status
from xfpl.core.types import Arrays, Floats
from xfpl.fitting.comparable import DayIndex, SeasonSample, count_years, has_enough_beyond
from xfpl.fitting.cycle import label_levels
from xfpl.fitting.kernels import smoothed_regression, yearly_errors
from xfpl.geography.pairing import is_member_name
from xfpl.observations.settled import DailySeries, ScreeningRules
from xfpl.parameters.dataset import rename_clashes

# What follows the units of a slope. UDUNITS has no decade, and CF no factor, so it is a deca-year.
PER_DECADE = " dayr-1"

_YEARS_PER_DECADE = 10
# A line and the persistence of its errors cannot be told from fewer years.
_LEAST_MIN_YEARS = 4
# The windows of the regression shrink to this share, so that the slopes are those of plain quantile
# regression. They still span the step to which the values were rounded.
_SMOOTHING = 0.03
# A change of this share of the narrowest window is the solver's rounding error. It would be highly
# significant in a series that repeats itself each year.
_NEGLIGIBLE = 1e-3


def fit_trends(
    series: DailySeries, levels: ArrayLike, seasons: Seasons, confidence: float, min_years: int
) -> xr.Dataset:
    """Slopes per decade with their intervals, on `season` and `quantile`."""
    chosen = validate_levels(np.atleast_1d(levels))
    check_confidence("confidence", confidence)
    check_count("min_years", min_years, least=_LEAST_MIN_YEARS)
    first_year = min(series.dates("a trend").year, default=0)
    days = DayIndex.from_series([series], seasons)
    middle = days.record_of_year.size // 2
    function = partial(
        _trend_rows,
        days=days,
        years=np.arange(days.record_of_year.size, dtype=float) - middle,
        levels=chosen,
        confidence=confidence,
        min_years=min_years,
        rules=series.rules,
    )
    sizes = {"season": len(seasons), "quantile": chosen.size}
    outputs = _describe_outputs(series, sizes, int(first_year - 1 + middle))
    trends = runner.over_series(function, series.screened, series.dim, outputs)
    places = [dim for dim in trends.dims if dim not in sizes and not is_member_name(dim)]
    trends = label_result(add_significance(trends, places), seasons, levels, "Trends of quantiles")
    settings = {"confidence": float(confidence), "min_years": int(min_years)}
    return trends.assign_attrs(metadata.version_attributes("trend", 2) | settings)


def _describe_outputs(series: DailySeries, sizes: dict[str, int], year: int) -> runner.Outputs:
    units = metadata.units_of(series.screened)
    rate = metadata.difference_units(units)
    if "units" in rate:
        rate["units"] += PER_DECADE
    attributes: dict[str, dict[str, Any]] = {
        "slope": {"long_name": "change per decade", **rate, "fitted_variable": series.variable},
        "lower": {"long_name": "lower bound of the change per decade", **rate},
        "upper": {"long_name": "upper bound of the change per decade", **rate},
        "p_value": {"long_name": "two-sided p-value against no change", "units": "1"},
        "status": STATUS_ATTRS,
        "n_years": {"long_name": "number of years used", "units": "1"},
        "intercept": {"long_name": f"value of the line in {year}", "year": year, **units},
    }
    dtypes = {"status": np.int8, "n_years": np.int32}
    return {
        name: runner.Output(sizes, attrs, dtypes.get(name, float))
        for name, attrs in attributes.items()
    }


def _trend_rows(
    rows: NDArray[Any],
    days: DayIndex,
    years: Floats,
    levels: Floats,
    confidence: float,
    min_years: int,
    rules: ScreeningRules,
) -> Arrays:
    """The outputs on (row, season, level). `years` count from that of the intercept."""
    values = days.even_out_rounding(rows, rules, always=False)
    implausible = rules.find_implausible(rows)
    values[implausible] = np.nan
    verdicts, samples = days.sample(values, years, rules.noise)
    verdicts[implausible] = Status.IMPLAUSIBLE
    status = np.repeat(verdicts[..., None], levels.size, axis=-1)
    status[status == Status.GOOD] = Status.TOO_FEW
    n_years = np.zeros(status.shape, np.int32)
    lines = np.full((*status.shape, 2), np.nan)
    errors, counts = np.zeros((2, *status.shape, years.size))
    for at, sample in samples:
        n_years[at] = count = count_years(sample.counts)
        enough = has_enough_beyond(levels, sample.values.size, count)
        if count >= min_years and enough.any() and sample.ordered[0] < sample.ordered[-1]:
            found = _regress_on_year(sample, years, levels[enough])
            lines[at][enough], errors[at][enough], status[at][enough] = found
            counts[at] = sample.counts
    intercept, slope = lines[..., 0], _YEARS_PER_DECADE * lines[..., 1]
    error, freedom, known = *np.full((2, *slope.shape), np.nan), np.isfinite(slope)
    error[known], freedom[known] = yearly_errors.standard_errors(errors[known].T, counts[known].T)
    error *= _YEARS_PER_DECADE
    reach = error * special.stdtrit(freedom, (1 + confidence) / 2)
    return {
        "slope": slope,
        "lower": slope - reach,
        "upper": slope + reach,
        "p_value": 2 * special.stdtr(freedom, -abs(slope) / error),
        "status": status,
        "n_years": n_years,
        "intercept": intercept,
    }


def _regress_on_year(
    sample: SeasonSample, years: Floats, levels: Floats
) -> tuple[Any, Any, Status]:
    """For each level its intercept and slope per year, and its summed errors; then the status."""
    y, counts = sample.values, sample.counts
    mean = (counts * years).sum() / y.size
    spread = np.sqrt((counts * (years - mean) ** 2).sum() / y.size)
    terms = np.ones((2, y.size))
    terms[1] = ((years - mean) / spread).repeat(counts)
    fit = smoothed_regression.regress_quantiles(y, terms, levels, 0.0, _SMOOTHING, sample.ordered)
    centres, slopes = fit.coefficients.T
    residuals = (y - centres[:, None] - slopes[:, None] * terms[1]).astype(np.float32)
    errors = [
        yearly_errors.sum_errors_by_year(days, ordered, counts, level, fit.step)
        for days, ordered, level in zip(residuals, np.sort(residuals), levels, strict=True)
    ]
    slopes = slopes * (abs(slopes) >= _NEGLIGIBLE * fit.step) / spread
    lines = np.array([centres - slopes * mean, slopes]).T
    return lines, errors, Status.GOOD if fit.converged else Status.NOT_CONVERGED


def add_significance(
    result: xr.Dataset, places: Sequence[Hashable], field: xr.Variable | None = None
) -> xr.Dataset:
    """Add ``q_value``, and the `field`'s p-value. By default that is the least q (Simes's test)."""
    p = joined = result["p_value"]
    if p.chunks:  # one field at a time, so that little waits in memory
        joined = p.chunk(dict.fromkeys(p.dims, 1) | dict.fromkeys(places, -1))
    q = chunks.elementwise(partial(_adjust, axes=p.get_axis_num(places)), joined).variable
    if field is None:
        field = q.fillna(1).min(places).where(q.notnull().any(places))
    if p.chunks:  # xarray refuses to tell the chunks of a Dataset whose variables disagree
        q, field = (x.chunk({dim: p.chunksizes[dim] for dim in x.dims}) for x in (q, field))
    text = "p-value adjusted for the false discovery rate over the places"
    field_attrs = {"long_name": "p-value of all places", "units": "1"}
    return result.assign(
        q_value=p.copy(data=q.data).assign_attrs(long_name=text),
        field_p_value=(field.dims, field.data, field_attrs),
    )


def label_result(result: xr.Dataset, seasons: Seasons, levels: ArrayLike, title: str) -> xr.Dataset:
    """Finish a result on `season` and `quantile`. A single level gives no dimension."""
    quantile = label_levels(np.sort(np.atleast_1d(np.asarray(levels, float))))
    result = rename_clashes(seasons.label(result).assign_coords(quantile=quantile))
    result = result if np.ndim(levels) else result.squeeze("quantile")
    return result.assign_attrs(metadata.global_attributes(title))


def _adjust(p_values: Floats, axes: tuple[int, ...]) -> Floats:
    from scipy.stats import false_discovery_control  # slow to import

    adjusted = np.array(p_values)
    fields = np.moveaxis(adjusted, axes, range(-len(axes), 0))
    for at in np.ndindex(fields.shape[: fields.ndim - len(axes)]):
        field = fields[*at, ...]
        field[~np.isnan(field)] = false_discovery_control(field[~np.isnan(field)])
    return adjusted
