"""Quantiles, probabilities, moments, samples and counts of days from a parameter Dataset."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xfpl.core import alignment, calendar, chunks, metadata, runner
from xfpl.core.chunks import CHUNK_BYTES, elementwise, even_parts, uniform_noise
from xfpl.core.errors import InputError, listing
from xfpl.core.kernels.screening import mean_sd_count
from xfpl.core.seasons import Seasons, SeasonSpec
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.core.units import is_difference
from xfpl.distribution.fpl import FPL
from xfpl.parameters import daily, dataset
from xfpl.parameters.daily import PLAIN_YEAR, Schedule
from xfpl.parameters.dataset import Quantity

_AT_VALUES = {
    "cdf": "probability of a value of at most the threshold",
    "sf": "probability of a value above the threshold",
    "pdf": "probability density",
}

_MONTH_OF_DAY = PLAIN_YEAR["time"].dt.month.to_numpy()


def quantile(params: object, p: ArrayLike) -> xr.DataArray:
    """The quantiles at the levels `p`."""
    five = dataset.validate_parameters(params)
    levels = _label_numbers(p, "quantile", {"long_name": "probability level", "units": "1"})
    if not levels.chunks and ((levels < 0) | (levels > 1)).any():
        raise InputError(f"p holds {listing(levels.values.ravel())}; use probabilities from 0 to 1")
    values = _apply(FPL.quantile, five, levels)
    quantity = Quantity.from_dataset(five)
    return metadata.with_attrs(values, quantity.variable, long_name="quantile", **quantity.attrs)


def at_values(params: object, method: str, x: ArrayLike) -> xr.DataArray:
    """The `method`, which is "cdf", "sf" or "pdf", at the values `x`."""
    five = dataset.validate_parameters(params)
    units = Quantity.from_dataset(five).units
    thresholds = _label_numbers(x, "threshold", dict(units))
    alignment.check_units(thresholds.attrs, units, is_difference(units))
    unit = _raise_units(units, -1) if method == "pdf" else {"units": "1"}
    values = _apply(getattr(FPL, method), five, thresholds)
    return metadata.with_attrs(values, method, long_name=_AT_VALUES[method], **unit)


def moments(params: object) -> xr.Dataset:
    """The mean, variance, skewness and excess kurtosis."""
    five = dataset.validate_parameters(params)
    quantity = Quantity.from_dataset(five)
    formulae = {
        "mean": (FPL.mean, {"long_name": "mean", **quantity.units}),
        "variance": (FPL.var, {"long_name": "variance", **_raise_units(quantity.units, 2)}),
        "skewness": (FPL.skewness, {"long_name": "skewness", "units": "1"}),
        "kurtosis": (FPL.kurtosis, {"long_name": "excess kurtosis", "units": "1"}),
    }
    return metadata.build_dataset(
        "Moments of the five-parameter lambda distribution",
        {
            name: metadata.with_attrs(
                elementwise(_call, *five.values(), method=method), name, **attrs
            )
            for name, (method, attrs) in formulae.items()
        },
    )


def sample(params: object, time: Any, seed: Any) -> xr.DataArray:
    """A random value for each place and date, from the distribution that holds on that date."""
    five = dataset.validate_parameters(params)
    stamps = as_time_axis(time)
    places = daily.place_sizes(five)
    if "time" in places:
        raise InputError("the parameters are fits to several periods; select one along time")
    chunks = dict(five["location"].chunksizes)
    if chunks:
        cells = np.prod([max(chunks[dim]) for dim in places])
        chunks["time"] = even_parts(stamps.size, max(CHUNK_BYTES // (8 * cells), 1))
    levels = uniform_noise({"time": stamps.size, **places}, chunks, seed, "sample")
    values = daily.by_day(FPL.quantile, five, levels.assign_coords(stamps.coords), "time")
    if len(places) < five["location"].ndim:  # the dates take the place of the steps
        values = values.transpose(*(d if d in places else "time" for d in five["location"].dims))
    quantity = Quantity.from_dataset(five)
    return metadata.with_attrs(
        values, quantity.variable, long_name="random sample", **quantity.units
    )


def as_time_axis(time: Any) -> xr.DataArray:
    """Zeros along the dimension `time`, labelled by the dates that a user gave."""
    stamps = xr.DataArray(np.zeros(np.size(time)), {"time": np.atleast_1d(time)})
    if not calendar.is_dated(stamps, "time"):
        raise InputError(
            'time holds no dates; pass ds["time"], or xr.date_range("2001-01-01", periods=365)'
        )
    return stamps


def _label_numbers(given: Any, dim: str, attrs: dict[str, str]) -> xr.DataArray:
    """A DataArray as it is, and a number or a list labelled by its own values."""
    if isinstance(given, xr.DataArray):
        return given
    values = np.asarray(given)
    if values.ndim > 1 or values.dtype.kind not in "fiu":
        raise InputError(f"got {given!r:.60}; pass a number, a list of numbers or a DataArray")
    variable = xr.Variable([dim] * values.ndim, values.astype(float), attrs)
    return xr.DataArray(variable, {dim: variable})


def _apply(method: Callable[..., Floats], five: xr.Dataset, given: xr.DataArray) -> xr.DataArray:
    given, five = alignment.pair(dataset.rename_clashes(given.rename(None)), five)
    values = elementwise(_call, *five.values(), given, method=method)
    return values.transpose(*(dim for dim in given.dims if dim not in five.dims), ...)


def _call(*arrays: NDArray[Any], method: Callable[..., Floats]) -> Floats:
    return np.asarray(method(FPL(*arrays[:5]), *arrays[5:]))


def _raise_units(units: Any, exponent: int) -> dict[str, str]:
    if "units" not in units:
        return {}
    base = units["units"] if units["units"].isalpha() else f"({units['units']})"
    return {**metadata.difference_units(units), "units": f"{base}{exponent}"}


def exceedance_days(
    params: Any, threshold: ArrayLike, seasons: SeasonSpec, below: bool
) -> xr.DataArray:
    """In each season of a year of 365 days. `seasons` may be "own", for those of the parameters."""
    five = dataset.validate_parameters(params)
    schedule = Schedule.from_dataset(five)
    chances = at_values(five, "cdf" if below else "sf", threshold)
    is_own = isinstance(seasons, str) and seasons == "own"
    lengths = schedule.seasons.membership(PLAIN_YEAR, "time").sum(axis=1)
    whole = xr.Variable("season", lengths) if "season" in five.dims else lengths[0]
    covered = params.get("n_days", whole) if schedule.labels is None else whole
    if is_own and schedule.labels is None:
        days = chances * covered
    else:
        wanted = Seasons.parse(None if is_own else seasons)
        # Which of its days a season lacks is not known, so they cannot be regrouped.
        chances = chances * covered / whole if wanted.pooled else chances.where(covered == whole)
        days = _add_up(chances, schedule, wanted)
    text = f"expected number of days {'below' if below else 'above'} the threshold"
    # With the unit "days", xarray would read the numbers back as durations.
    return metadata.with_attrs(days, "exceedance_days", long_name=text, units="1")


def _add_up(chances: xr.DataArray, schedule: Schedule, seasons: Seasons) -> xr.DataArray:
    membership = seasons.membership(PLAIN_YEAR, "time")
    if schedule.dim == "time":
        months = np.asarray(calendar.dates(chances, "time").month)
        function = partial(_add_up_dates, months=months, membership=membership)
    else:
        steps = schedule.step_of_each_day(PLAIN_YEAR, "time")
        function = partial(_add_up_steps, step_of_day=steps, membership=membership)
    by_step = schedule.along_steps(chances.to_dataset(name="chance"))["chance"]
    outputs = {"days": runner.Output({"season": len(seasons)})}
    return seasons.label(runner.over_series(function, by_step, chunks.STEP, outputs))["days"]


def _add_up_steps(rows: Floats, step_of_day: Integers, membership: NDArray[np.bool_]) -> Arrays:
    """Days for which no step is given are not counted. A step without a fit gives NaN."""
    totals = np.full((len(rows), len(membership)), np.nan)
    for season, days in enumerate(membership & (step_of_day >= 0)):
        if days.any():
            totals[:, season] = rows.take(step_of_day[days], axis=1).sum(axis=1)
    return {"days": totals}


def _add_up_dates(rows: Floats, months: Integers, membership: NDArray[np.bool_]) -> Arrays:
    """Each month counts with the mean chance of its dates, so that gaps do not lower the sum."""
    present, step_of_day = np.unique(months), np.full(_MONTH_OF_DAY.size, -1)
    means = np.empty((len(rows), present.size))
    for step, month in enumerate(present):
        means[:, step] = mean_sd_count(rows.compress(months == month, axis=1))[:, 0]
        step_of_day[month == _MONTH_OF_DAY] = step
    return _add_up_steps(means, step_of_day, membership)
