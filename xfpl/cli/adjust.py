"""`xfpl adjust`."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

from xfpl.cli import model_runs, outputs
from xfpl.cli.console import Console
from xfpl.cli.flags.reading import reading_options
from xfpl.cli.map_predict import check_folder, make_covariates
from xfpl.core import calendar, units
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError
from xfpl.core.status import Status
from xfpl.downscaling.adjustment import Adjustment
from xfpl.downscaling.evaluation import Evaluation, evaluate_adjustment
from xfpl.downscaling.interpolation import flatten_lonlat
from xfpl.downscaling.moving_windows import SHORTEST_WINDOW
from xfpl.observations.period import select_period
from xfpl.readers.open_observations import open_observations
from xfpl.report import adjustment as report
from xfpl.writers import atomic
from xfpl.writers.write import check_format

_IN_FOLDER = ("adjusted.nc", "adjustment.nc", "report.html")
# With fewer shared years, the noise of so short a record does more harm than a shift in time.
_FEWEST_SHARED_YEARS = 10


def run_adjust(options: Namespace, console: Console) -> None:
    """Train, adjust and write, and then judge the adjustment for the report."""
    _check_options(options)
    result_file, model_file, report_file = _plan_files(options)
    with ExitStack() as stack:
        observed = stack.enter_context(_read(options.observed, console, **reading_options(options)))
        historical, _ = _read_model(options.historical, options, console, stack)
        simulation, stored = _read_model(options.simulation, options, console, stack)
        period = slice(options.start, options.end)
        last_day = select_period(simulation.indexes["time"], period, "the simulation").max()
        observed, historical = _select_training_years(observed, historical, options, console)
        raster = make_covariates(options, console, terrain=True) if options.dem else None
        if options.region:
            # With a DEM, the stations outside the region still inform the map.
            box = _find_region(
                observed["tasmin"] if raster is None else raster["altitude"], options.region
            )
            observed = observed.isel(box) if raster is None else observed

        with console.progress("training"):
            adjustment = Adjustment.train(
                observed, historical, raster, pool_members=options.pool_members
            )
        given = model_runs.with_stored_times(simulation, stored)
        result = adjustment.adjust(given, period=period, window=options.window)
        result = result.isel(box) if options.region and raster is not None else result
        if not (result["status"] == Status.GOOD).any():
            raise InputError("no place has both a climate and the model's days; see the note above")
        result.attrs["history"] += f"\n{options.command_line}"
        summary: list[str] = []

        def summarise(written: xr.Dataset) -> list[str]:
            summary.extend(_describe_result(written))
            return summary

        outputs.deliver(result, [result_file], summarise, console, "adjusting")
        if model_file:
            adjustment.save(model_file)
        if report_file:
            until_end = simulation.isel(time=slice(last_day + 1))
            with console.progress("judging"):
                evaluation = evaluate_adjustment(observed, historical, until_end, options.window)
            _print_evaluation(evaluation, console)
            page = report.render_report(
                evaluation, summary, console.notes, options.command_line, raster is not None
            )
            with atomic.replacing(report_file) as partial:
                partial.write_text(page, "utf-8")
            console.say(f"open {report_file}")


def _check_options(options: Namespace) -> None:
    check_count("--window", options.window, least=SHORTEST_WINDOW)
    if not options.dem and (options.temperature or options.sea or options.layer):
        raise InputError("--temperature, --sea and --layer describe a DEM; pass --dem too")
    if options.region and not -90 <= options.region[1] < options.region[3] <= 90:
        raise InputError(
            f"--region has south {options.region[1]:g} and north {options.region[3]:g}; "
            "give WEST SOUTH EAST NORTH in degrees, with the south below the north"
        )


def _plan_files(options: Namespace) -> tuple[Path, Path | None, Path | None]:
    """Where the result, the trained adjustment and the report go, if anywhere."""
    output: Path = options.output.expanduser()
    if not output.suffix or (output.is_dir() and output.suffix != ".zarr"):
        result, model, page = (check_folder(options, _IN_FOLDER) / name for name in _IN_FOLDER)
        return result, model, None if options.no_report else page
    check_format(output)
    page = output.with_suffix(".html")
    outputs.check_outputs([output] if options.no_report else [output, page], options)
    return output, None, None if options.no_report else page


def _read(paths: Sequence[str], console: Console, **reading: Any) -> xr.Dataset:
    data = open_observations(paths, **reading)
    console.say(*data.attrs["history"].splitlines())
    if "tasmin" not in data or "tasmax" not in data:
        raise InputError(f"{paths[0]} has only the range; pass daily minima and maxima")
    return data


def _read_model(
    paths: Sequence[str], options: Namespace, console: Console, stack: ExitStack
) -> tuple[xr.Dataset, list[model_runs.StoredFile]]:
    with model_runs.advising_model_flags():
        run = stack.enter_context(
            _read(paths, console, **model_runs.model_reading_options(options))
        )
    stored = model_runs.open_stored(paths, options, stack)
    return model_runs.with_stored_form(run, stored), stored


def _select_training_years(
    observed: xr.Dataset, historical: xr.Dataset, options: Namespace, console: Console
) -> tuple[xr.Dataset, xr.Dataset]:
    records = {"--observed": observed, "--historical": historical}
    shared = np.intersect1d(*(calendar.dates(data, "time").year for data in records.values()))
    if options.training_period:
        period = slice(*options.training_period)
    elif shared.size >= _FEWEST_SHARED_YEARS:
        period = slice(f"{shared[0]:04}", f"{shared[-1]:04}")
    else:
        if not shared.size:
            console.note(
                "the observations and the historical run share no year, so any change of the "
                "climate between them counts as bias"
            )
        return observed, historical
    console.say(f"training on {period.start} to {period.stop}")
    days = (select_period(data.indexes["time"], period, name) for name, data in records.items())
    first, second = ({"time": slice(each.min(), each.max() + 1)} for each in days)
    return observed.isel(first), historical.isel(second)


def _find_region(values: xr.DataArray, region: Sequence[float]) -> dict[Any, Any]:
    """The stations within a region, or the rows and columns of a grid that touch it."""
    west, south, east, north = region
    dims = tuple(dim for dim in values.dims if dim != "time")
    lon, lat = flatten_lonlat(values, dims).T
    width = east - west if east > west else east - west + 360
    is_inside = ((lon - west) % 360 <= width) & (south <= lat) & (lat <= north)
    if not is_inside.any():
        raise InputError(
            f"no place lies within --region; they span longitudes {np.nanmin(lon):.1f} to "
            f"{np.nanmax(lon):.1f} and latitudes {np.nanmin(lat):.1f} to {np.nanmax(lat):.1f}"
        )
    found = np.nonzero(is_inside.reshape([values.sizes[dim] for dim in dims]))
    return {dim: np.unique(positions) for dim, positions in zip(dims, found, strict=True)}


def _describe_result(result: xr.Dataset) -> list[str]:
    low, high = (units.to_celsius(result[name]) for name in ("tasmin", "tasmax"))
    known, crossed = (int(count) for count in dask.compute(low.count(), (low > high).sum()))
    status, dates = result["status"], result.indexes["time"][[0, -1]].strftime("%Y-%m-%d")
    return [
        f"adjusted {int((status == Status.GOOD).sum()):,} of {status.size:,} places, "
        f"from {dates[0]} to {dates[1]}",
        f"crossed days, with the minimum above the maximum: {crossed:,} of {known:,}",
    ]


def _print_evaluation(evaluation: Evaluation, console: Console) -> None:
    if held_out := evaluation.held_out:
        console.say(f"trained on {held_out.trained_on} only, against {held_out.judged_on}:")
        console.table(report.tabulate_errors(held_out))
    if change := evaluation.change:
        console.say(f"the change from {change.periods[0]} to {change.periods[1]}:")
        console.table(report.tabulate_change(change))
