"""A climate model's files, read like observations and then given back their own form.

The reader checks and joins the files, but brings them all into one layout. An adjusted run must
look like the run that was given.
"""

import re
from argparse import Namespace
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple
from warnings import catch_warnings

import numpy as np
import xarray as xr

from xfpl.core import calendar, units
from xfpl.core.errors import InputError, XfplWarning
from xfpl.core.kernels import screening
from xfpl.core.paths import expand
from xfpl.downscaling.model_run import STALE_ATTRS
from xfpl.observations import model_output, time_axis
from xfpl.readers.netcdf import variables
from xfpl.readers.netcdf.combine import in_one_calendar
from xfpl.readers.netcdf.files import is_netcdf, open_file
from xfpl.readers.options import ReadOptions

_FLAG_WITH_TWIN = re.compile(r"(?<=[ (])--(?=units\b|variable\b)")
_FLAG_WITHOUT_TWIN = re.compile(r"--(?:stations|date-order|encoding)\b")


class StoredFile(NamedTuple):
    """A NetCDF or Zarr file as it is stored, and the roles of its variables."""

    data: xr.Dataset
    temperatures: variables.Roles
    located: variables.Roles
    time: xr.DataArray

    @property
    def is_daily(self) -> bool:
        """Whether it holds daily extremes along one axis of time."""
        index = self.data.indexes.get(self.time.name)
        return index is not None and not index.hasnans and not calendar.is_sub_daily(index)


def model_reading_options(options: Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `open_observations` for the model's files."""
    return {
        "units": options.model_units,
        "variables": dict(options.model_variable),
        "day_starts": options.day_starts,
    }


@contextmanager
def advising_model_flags() -> Iterator[None]:
    """Make the reader's errors name the flags that apply to the model's files."""
    try:
        yield
    except InputError as error:
        message = _FLAG_WITH_TWIN.sub("--model-", str(error))
        if flag := _FLAG_WITHOUT_TWIN.search(message):
            message += (
                f". But {flag[0]} applies only to --observed, so read the model's files with "
                "xfpl.open_observations, and save them as NetCDF"
            )
        raise InputError(message) from error


def open_stored(paths: Sequence[str], options: Namespace, stack: ExitStack) -> list[StoredFile]:
    """The NetCDF and Zarr files with temperatures, in the given order. `stack` closes them."""
    request, files = ReadOptions(**model_reading_options(options)), []
    for path in filter(is_netcdf, expand(paths)):
        data = stack.enter_context(open_file(path))
        # Lazily, since this may rearrange the values.
        data = data if "time" in request.variables else model_output.simplify_time(data.chunk())
        if found := variables.temperatures(data, path.name, request):
            dims = set(next(iter(found.values())).dims)
            time = variables.time_variable(data, dims, request)
            files.append(StoredFile(data, found, variables.locators(data, dims, request), time))
    return files


def with_stored_form(run: xr.Dataset, files: list[StoredFile]) -> xr.Dataset:
    """The run with the attributes, dtype, units and order of dimensions of its first file."""
    if not files:
        return run
    first = files[0]
    run = _with_stored_layout(run, first)
    for role in list(map(str, run)):
        having = (file for file in files if role in file.temperatures and file.is_daily)
        if file := next(having, None):
            run[role] = _like(run[role], file.temperatures[role])
    history = "\n".join(filter(None, (str(x.attrs.get("history", "")) for x in (first.data, run))))
    return run.assign_attrs(first.data.attrs | {"history": history})


def with_stored_times(run: xr.Dataset, files: list[StoredFile]) -> xr.Dataset:
    """The run with the files' own stamps, calendar and time bounds, in place of midnights."""
    if not files:
        return run
    first = files[0].time
    encoding = {"calendar": "standard"} | {
        key: first.encoding[key] for key in ("units", "calendar") if key in first.encoding
    }
    name = time_axis.bounds_name(first.variable)
    axis = _join_axes(files, run.indexes["time"])
    if axis is None:  # The days were made from hours, or some come from tables.
        axis, encoding = run[["time"]], {"calendar": encoding["calendar"]}
    elif "bounds" in axis:
        encoding |= {"bounds": name, "dtype": "float64"}
        run = run.assign_coords({name: axis["bounds"].variable})
    else:
        encoding |= {"dtype": "float64"}
    attrs = {key: v for key, v in first.attrs.items() if key not in (*STALE_ATTRS, "bounds")}
    return run.assign_coords(time=xr.Variable("time", axis["time"].to_numpy(), attrs, encoding))


def _with_stored_layout(run: xr.Dataset, file: StoredFile) -> xr.Dataset:
    stored = next(iter(file.temperatures.values()))
    station = variables.station_dimension(file.located, set(stored.dims))
    is_unnamed = not {"station", "station_name"} & file.located.keys()
    if station is None and is_unnamed and run.sizes.get("station") == 1:
        # The reader named this series after its file, which differs from run to run.
        run = run.squeeze("station").drop_vars("station")
    renamed: dict[Hashable, Hashable] = {station: "station"} | dict.fromkeys(file.time.dims, "time")
    order = dict.fromkeys(renamed.get(dim, dim) for dim in stored.dims)
    used = {file.time.name, *run.variables, *(values.name for values in file.located.values())}
    others = {
        name: values
        for name, values in stored.coords.variables.items()
        if name not in used and not renamed.keys() & values.dims
        if values.sizes.items() <= run.sizes.items() and values.dtype.kind not in "Mm"
    }
    return run.assign_coords(others).transpose(*(dim for dim in order if dim in run.dims), ...)


def _like(values: xr.DataArray, stored: xr.DataArray) -> xr.DataArray:
    attrs = values.attrs | {k: v for k, v in stored.attrs.items() if k not in STALE_ATTRS}
    unit, data = units.temperature_unit(values), values.data
    if stored_unit := units.parse_temperature(str(attrs["units"])):
        data = data if stored_unit == unit else unit.convert(data, stored_unit)
    else:  # such as tenths, which the reader has made whole degrees
        attrs["units"] = unit.name
    result = values.copy(data=data.astype(screening.float_type(stored.dtype)))
    return result.assign_attrs(attrs)


def _join_axes(files: list[StoredFile], days: Any) -> xr.Dataset | None:
    """The stored `time` of each day, and its `bounds` if all files have them; None if unknown."""
    if not all(file.is_daily for file in files):
        return None
    axes = in_one_calendar([_read_axis(file) for file in files])
    if len({"bounds" in axis and axis["bounds"].dtype.kind for axis in axes}) > 1:
        axes = [axis.drop_vars("bounds", errors="ignore") for axis in axes]
    joined = xr.concat(axes, "time")
    keys, positions = np.unique(joined["key"], return_index=True)
    return joined.isel(time=positions) if np.array_equal(keys, calendar.date_keys(days)) else None


def _read_axis(file: StoredFile) -> xr.Dataset:
    dim = file.time.name
    with catch_warnings(action="ignore", category=XfplWarning):  # The reader has given them.
        bounds = time_axis.bounds_of(file.data, file.time)
        seconds = time_axis.zone_offset(file.time) + time_axis.seconds_to_covered_day(bounds)
    keys = calendar.date_keys(time_axis.shift(file.data.indexes[dim], seconds))
    axis = xr.Dataset({"key": ("time", keys)}, {"time": file.time.to_numpy()})
    if bounds is not None:
        edges = file.data.variables[time_axis.bounds_name(file.time.variable)].transpose(dim, ...)
        axis["bounds"] = ("time", "bnds"), edges.to_numpy().reshape(-1, 2)
    return axis
