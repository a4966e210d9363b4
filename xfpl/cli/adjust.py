"""`xfpl adjust`.

The reader checks and joins a model's files, but brings them all into one layout. An adjusted run
must look like the run that was given, so the run then gets the form of its files back.
"""

import math
from argparse import Namespace
from collections.abc import Hashable, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple
from warnings import catch_warnings

import dask
import numpy as np
import xarray as xr

from xfpl.cli import outputs, records
from xfpl.cli.console import Console
from xfpl.cli.map_predict import make_covariates
from xfpl.core import calendar, metadata, units
from xfpl.core.calendar import DAY
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError, XfplWarning
from xfpl.core.kernels import screening
from xfpl.core.paths import expand
from xfpl.core.status import Status
from xfpl.downscaling.adjustment import Adjustment
from xfpl.downscaling.signal import SHORTEST_WINDOW
from xfpl.downscaling.validation import compare_changes
from xfpl.geography import pairing
from xfpl.geography.cells import flat_lonlat
from xfpl.observations import time_axis
from xfpl.observations.period import select_period
from xfpl.readers import rasters
from xfpl.readers.netcdf import arrange
from xfpl.readers.netcdf.files import is_netcdf, open_file
from xfpl.readers.options import ReadOptions
from xfpl.report import adjustment as report
from xfpl.writers.write import check_format

_IN_FOLDER = ("adjusted.nc", "adjustment.nc", "report.html")
_JUDGED_PLACES = 64


class _StoredFile(NamedTuple):
    """A NetCDF or Zarr file as it is stored, and the roles of its variables."""

    data: xr.Dataset
    temperatures: arrange.Roles
    located: arrange.Roles
    time: xr.DataArray

    @property
    def is_daily(self) -> bool:
        """Whether it holds daily extremes along one axis of time."""
        index = self.data.indexes.get(self.time.name)
        return index is not None and not index.hasnans and not calendar.is_sub_daily(index)


def run_adjust(options: Namespace, console: Console) -> None:
    """Train, adjust and write, and then judge the adjustment for the report."""
    _check_options(options)
    with _deliver(options, console) as files, ExitStack() as stack:
        observed = stack.enter_context(records.read_extremes(options, console, options.observed))
        historical, _ = _read_model(options.historical, options, console, stack)
        simulation, stored = _read_model(options.simulation, options, console, stack)
        period = slice(options.start, options.end)
        wanted = select_period(simulation.indexes["time"], period, "the simulation")
        if training := records.find_training_period(options, observed, historical):
            console.say(f"training on {training.start} to {training.stop}")
        observed = records.within(observed, training, "--observed")
        historical = records.within(historical, training, "--historical")
        raster = make_covariates(options, console, terrain=True)
        places = observed["tasmin"] if raster is None else raster["altitude"]
        box = _find_region(places, options.region) if options.region else {}
        files.check(places.isel(box), wanted.size, ["adjusted.nc"])
        # With a DEM, the stations outside the region still inform the map.
        observed = observed.isel(box) if raster is None else observed

        with console.progress("training"):
            adjustment = Adjustment.train(
                observed, historical, raster, pool_members=options.pool_members
            )
        given = _with_stored_times(simulation, stored)
        result = adjustment.adjust(given, period=period, window=options.window)
        result = result if raster is None else result.isel(box)
        remedy = "the simulation must have days where --historical has"
        with files.store(result, "adjusting", ["adjusted.nc"], remedy) as written:
            summary, means = _describe_result(written)
            console.say(*summary)
        if "adjustment.nc" in files:
            adjustment.save(files["adjustment.nc"])
        if not options.no_report:
            years = np.asarray(simulation.indexes["time"].year)[: wanted.max() + 1]
            last = {"time": slice((years > years[-1] - options.window).argmax(), years.size)}
            with console.progress("judging"), catch_warnings(action="ignore", category=XfplWarning):
                errors, change = _judge(
                    adjustment, observed, [historical, simulation[last]], options
                )
            console.say(*report.conclude(errors, change))
            if errors:
                console.table(report.tabulate_errors(errors))
            if change:
                console.table(report.tabulate_change(change))
            page = report.render_report(
                errors, change, summary, console.notes, options.command_line, means
            )
            files["report.html"].write_text(page, "utf-8")


def _check_options(options: Namespace) -> None:
    check_count("--window", options.window, least=SHORTEST_WINDOW)
    if options.dem:
        with rasters.reading(), rasters.open_raster(options.dem) as dem:
            pairing.check_size(dem)
    if options.region and not -90 <= options.region[1] < options.region[3] <= 90:
        raise InputError(
            f"--region has south {options.region[1]:g} and north {options.region[3]:g}; "
            "give WEST SOUTH EAST NORTH in degrees, with the south below the north"
        )


def _deliver(options: Namespace, console: Console) -> AbstractContextManager[outputs.Delivery]:
    """To a folder, or to one file with the report beside it."""
    output: Path = options.output.expanduser()
    if not output.suffix or (output.is_dir() and output.suffix != ".zarr"):
        return outputs.to_folder(options, console, _IN_FOLDER)
    check_format(output)
    page, targets = output.with_suffix(".html"), {"adjusted.nc": output}
    if output.exists() or not options.no_report:  # An earlier report goes with its result.
        targets["report.html"] = page
    elif page.exists():
        console.note(f"{page} is not the report of this run")
    return outputs.to_paths(options, console, targets)


def _read_model(
    paths: Sequence[str], options: Namespace, console: Console, stack: ExitStack
) -> tuple[xr.Dataset, list[_StoredFile]]:
    run = stack.enter_context(records.read_run(options, console, paths))
    stored = _open_stored(paths, options, stack)
    return _with_stored_form(run, stored), stored


def _find_region(values: xr.DataArray, region: Sequence[float]) -> dict[Any, Any]:
    """The stations within a region, or the rows and columns of a grid that touch it."""
    west, south, east, north = region
    dims = tuple(dim for dim in values.dims if dim != "time")
    lon, lat = flat_lonlat(values, dims)
    width = east - west if east > west else east - west + 360
    is_inside = ((lon - west) % 360 <= width) & (south <= lat) & (lat <= north)
    if not is_inside.any():
        raise InputError(
            f"no place lies within --region; they span longitudes {np.nanmin(lon):.1f} to "
            f"{np.nanmax(lon):.1f} and latitudes {np.nanmin(lat):.1f} to {np.nanmax(lat):.1f}"
        )
    found = np.nonzero(is_inside.reshape([values.sizes[dim] for dim in dims]))
    return {dim: np.unique(positions) for dim, positions in zip(dims, found, strict=True)}


def _describe_result(result: xr.Dataset) -> tuple[list[str], xr.Dataset | None]:
    """Two lines of text and, if the result is a map, its mean minimum and its dissimilarity."""
    low, high = (units.to_celsius(result[name]) for name in ("tasmin", "tasmax"))
    status, dates = result["status"], result.indexes["time"][[0, -1]].strftime("%Y-%m-%d")
    means = None
    if "dissimilarity" in result:
        means = result[["dissimilarity"]].assign(tasmin=low.mean(set(low.dims) - set(status.dims)))
    known, crossed, means = dask.compute(low.count(), (low > high).sum(), means)
    return [
        f"adjusted {int((status == Status.GOOD).sum()):,} of {status.size:,} places, "
        f"from {dates[0]} to {dates[1]}",
        f"crossed days, with the minimum above the maximum: {int(crossed):,} of {int(known):,}",
    ], means


def _judge(
    adjustment: Adjustment, observed: xr.Dataset, runs: list[xr.Dataset], options: Namespace
) -> tuple[xr.Dataset | None, xr.Dataset | None]:
    """The errors and the change at some of the places. Either is None if the days are too few."""
    sizes = {dim: size for dim, size in observed["tasmin"].sizes.items() if dim != "time"}
    # Evenly spaced places, so that a grid stays a grid. netCDF reads a stepped slice slowly.
    most = _JUDGED_PLACES ** (1 / max(len(sizes), 1))
    steps = {dim: 1 if options.dem else math.ceil(size / most) for dim, size in sizes.items()}
    chosen = {dim: np.arange(step // 2, sizes[dim], step) for dim, step in steps.items()}
    sample, errors, change = observed[["tasmin", "tasmax"]].isel(chosen).compute(), None, None
    with suppress(InputError):  # the model may also cover a DEM, but none of the stations
        past, last = (_read_nearest(sample, run) for run in runs)
        change = compare_changes(sample, past, last, options.window).compute()
        errors = adjustment.validate(sample, past).compute()
    return (
        errors if errors and errors["error"].notnull().any() else None,
        change if change and change["adjusted"].notnull().any() else None,
    )


def _read_nearest(sample: xr.Dataset, run: xr.Dataset) -> xr.Dataset:
    """The first member's series at each place. It is read once, for all that is judged."""
    places, run = sample["tasmin"].notnull().any("time"), run[["tasmin", "tasmax"]]
    own = {"time", *pairing.model_dimensions(run, places.dims)}
    first = run.isel({dim: 0 for dim in run.dims if dim not in own})
    return pairing.series_at(places, first).compute()


def _open_stored(paths: Sequence[str], options: Namespace, stack: ExitStack) -> list[_StoredFile]:
    """The NetCDF and Zarr files with temperatures, in the given order. `stack` closes them."""
    request, files = ReadOptions(**records.model_reading_options(options)), []
    for path in filter(is_netcdf, expand(paths)):
        data = stack.enter_context(open_file(path))
        # Lazily, since this may rearrange the values.
        data = data if "time" in request.variables else time_axis.simplify_time(data.chunk())
        if found := arrange.temperatures(data, path.name, request):
            dims = set(next(iter(found.values())).dims)
            time = arrange.time_variable(data, dims, request)
            files.append(_StoredFile(data, found, arrange.locators(data, dims, request), time))
    return files


def _with_stored_form(run: xr.Dataset, files: list[_StoredFile]) -> xr.Dataset:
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


def _with_stored_times(run: xr.Dataset, files: list[_StoredFile]) -> xr.Dataset:
    """The run with its first file's hour of the day, calendar and bounds, in place of midnights."""
    if not files:
        return run
    first, stamps = files[0].time, run.indexes["time"]
    encoding = {"calendar": first.encoding.get("calendar", "standard")}
    if all(file.is_daily for file in files):
        encoding |= {key: v for key, v in first.encoding.items() if key == "units"}
        with catch_warnings(action="ignore", category=XfplWarning):  # The reader has given them.
            bounds = time_axis.bounds_of(files[0].data, first)
            to_day = time_axis.zone_offset(first) + time_axis.seconds_to_covered_day(bounds)
        times = calendar.seconds(first.to_index())
        stamps = time_axis.shift(stamps, (times - (times + to_day) // DAY * DAY)[0])
        if bounds is not None:
            encoding["bounds"] = name = time_axis.bounds_name(first.variable)
            edges = np.stack([time_axis.shift(stamps, side[0]) for side in bounds], axis=1)
            run = run.assign_coords({name: (("time", "bnds"), edges)})
    attrs = {key: v for key, v in metadata.inherited(first.attrs).items() if key != "bounds"}
    return run.assign_coords(time=xr.Variable("time", stamps, attrs, encoding))


def _with_stored_layout(run: xr.Dataset, file: _StoredFile) -> xr.Dataset:
    stored = next(iter(file.temperatures.values()))
    station = arrange.station_dimension(file.located, set(stored.dims))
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
    attrs = values.attrs | metadata.inherited(stored.attrs)
    unit, data = units.temperature_unit(values), values.data
    if stored_unit := units.parse_temperature(str(attrs["units"])):
        data = data if stored_unit == unit else unit.convert(data, stored_unit)
    else:  # such as tenths, which the reader has made whole degrees
        attrs["units"] = unit.name
    result = values.copy(data=data.astype(screening.float_type(stored.dtype)))
    return result.assign_attrs(attrs)
