"""The daily records that commands read: observations, and a climate model's runs."""

import re
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfpl.cli.console import Console
from xfpl.cli.flags import reading_options
from xfpl.core import calendar
from xfpl.core.errors import InputError
from xfpl.observations.period import select_period
from xfpl.readers.open_observations import open_observations

# With fewer shared years, the noise of so short a record does more harm than a shift in time.
_FEWEST_SHARED_YEARS = 10
_FLAG_WITH_TWIN = re.compile(r"(?<=[ (])--(?=units\b|variable\b)")
_FLAG_WITHOUT_TWIN = re.compile(r"--(?:stations|date-order|encoding|layout)\b")


def read_observations(
    options: Namespace, console: Console, paths: Sequence[str] = ()
) -> xr.Dataset:
    """Open the observations that the command line names, and say what was read."""
    return _read(paths or options.observations, console, reading_options(options))


def read_extremes(options: Namespace, console: Console, paths: Sequence[str]) -> xr.Dataset:
    """For a command that learns from minima and maxima."""
    note_unkept(options, console)
    return _with_extremes(read_observations(options, console, paths), paths)


def note_unkept(options: Namespace, console: Console) -> None:
    """For a command whose result is not the observed days."""
    if options.keep:
        console.note("the result has no place for the variables of --keep")


def read_run(options: Namespace, console: Console, paths: Sequence[str]) -> xr.Dataset:
    """Open a model's files, by the flags of `flags.add_model_reading`."""
    try:
        return _with_extremes(_read(paths, console, model_reading_options(options)), paths)
    except InputError as error:  # It must name the flags that apply to the model's files.
        message = _FLAG_WITH_TWIN.sub("--model-", str(error))
        if flag := _FLAG_WITHOUT_TWIN.search(message):
            message += (
                f". But {flag[0]} applies only to the observations, so read the model's files with "
                "xfpl.open_observations, and save them as NetCDF"
            )
        raise InputError(message) from error


def model_reading_options(options: Namespace) -> dict[str, Any]:
    """The keyword arguments of `open_observations` for a model's files."""
    named = dict(options.model_variable)
    return {"units": options.model_units, "variables": named, "day_starts": options.day_starts}


def find_training_period(options: Namespace, *records: xr.Dataset) -> slice | None:
    """That of --training-period, or the years that two records share, if they are enough."""
    if options.training_period:
        return slice(*options.training_period)
    shared = np.intersect1d(*(calendar.dates(data, "time").year for data in records))
    is_enough = shared.size >= _FEWEST_SHARED_YEARS
    return slice(f"{shared[0]:04}", f"{shared[-1]:04}") if is_enough else None


def within(record: xr.Dataset, period: slice | None, name: str) -> xr.Dataset:
    """The days of a period, or all. Messages call the record `name`."""
    days = select_period(record.indexes["time"], period or slice(None), name)
    return record.isel(time=slice(days.min(), days.max() + 1))


def in_years(record: xr.Dataset, period: slice | None, name: str, console: Console) -> xr.Dataset:
    """As `within`, for a period of `flags.parse_years`, with a note if the record is shorter."""
    part = within(record, period, name)
    if period and name_years(part) != f"{period.start}-{period.stop}":
        console.note(f"{name} has only {name_years(part)} of {period.start}-{period.stop}")
    return part


def name_years(record: xr.Dataset) -> str:
    """Such as 2071-2100."""
    years = record.indexes["time"].year
    return f"{min(years)}-{max(years)}"


def _read(paths: Sequence[str], console: Console, reading: dict[str, Any]) -> xr.Dataset:
    data = open_observations(paths, **reading)
    console.say(*data.attrs["history"].splitlines())
    return data


def _with_extremes(data: xr.Dataset, paths: Sequence[str]) -> xr.Dataset:
    if "tasmin" not in data or "tasmax" not in data:
        data.close()
        raise InputError(f"{paths[0]} has only the range; pass daily minima and maxima")
    return data
