"""`xfpl climate`."""

from argparse import Namespace
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from xfpl.cli import outputs, records
from xfpl.cli.console import Console
from xfpl.cli.map_predict import make_covariates
from xfpl.climate import summaries
from xfpl.climate.climate import Climate
from xfpl.climate.indicators import BOUNDS, INDICATORS, choose
from xfpl.core.chunks import CHUNK_BYTES
from xfpl.core.errors import InputError
from xfpl.core.seasons import Seasons
from xfpl.geography import grid
from xfpl.readers.options import ReadOptions
from xfpl.readers.text.documents import read_stations
from xfpl.report import climate as report
from xfpl.report.rendering import Run, tabulate
from xfpl.writers.write import check_format, write

_FIELDS = ("indicators", "future", "changes")
RESULTS = (
    *(f"{name}.{suffix}" for name in _FIELDS for suffix in ("nc", "tif", "csv")),
    *("sites.csv", "climate.nc", "validation.csv", "report.html"),
)


def run_climate(options: Namespace, console: Console) -> None:
    """Train, validate, map and project."""
    with outputs.to_folder(options, console, RESULTS) as files:
        make_climate(options, console, files)


def make_climate(
    options: Namespace, console: Console, files: outputs.Delivery, comment: str = ""
) -> None:
    """Write the `RESULTS`. `comment` goes on the maps and the report."""
    which, sites = _check_options(options), _read_sites(options, console)
    with ExitStack() as stack:
        data = stack.enter_context(records.read_extremes(options, console, options.observations))
        runs = [
            stack.enter_context(records.read_run(options, console, paths))
            for paths in filter(None, (options.historical, options.future))
        ]
        raster = make_covariates(options, console, terrain=True)
        if runs:  # A change is added to the climate of the years that it starts from.
            training = records.find_training_period(options, data, runs[0])
            data = records.within(data, training, "the record")
            runs[0] = records.within(runs[0], training, "--historical")
        climate = data.fpl.climate(raster)
        # The tables of a large grid are made anew for each use, since they may not fit in memory.
        climate = climate.compute() if climate._state.nbytes < 4 * CHUNK_BYTES else climate
        futures = _project(climate, runs, options, console) if runs else {}
        validation = _validate(climate, data, which, options, console)
        climate.save(files["climate.nc"])
        if validation is not None:
            is_ours = validation["approach"] == "xfpl"  # the baseline has no interval
            bounds = {
                name: validation[name].where(is_ours) for name in BOUNDS if name in validation
            }
            write(validation.assign(bounds), files["validation.csv"])

        ask: dict[str, Any] = {"covariates": raster, "which": which, "seasons": options.seasons}
        ask["confidence"] = None if raster is None else options.confidence
        store = partial(_store, files, stack, comment)
        today = store("indicators", climate.indicators(**ask))
        future = store("future", summaries.join_periods(futures, **ask)) if futures else None
        if sites is not None:
            write(summaries.at_sites(climate, futures, sites=sites, **ask), files["sites.csv"])

        stack.enter_context(outputs.on_this_machine())
        means = summaries.average(today, which, validation)
        if future:
            changes = store("changes", summaries.subtract(future, today))
            means = means.join(summaries.average_changes(changes, which))
        console.table(tabulate(means, "z.1f"))
        if options.seasons and validation is not None:
            console.say("the means are of the seasons, and the errors are of whole years")
        if options.scheduler:  # The cluster holds the first raster.
            ask["covariates"] = make_covariates(options, console, terrain=True)
        console.say("writing the report")
        run = Run(options.command_line, data, console.notes, comment, options.temperature)
        results = report.Results(climate, ask, today, future, validation, sites is not None)
        files["report.html"].write_text(report.render_report(run, results, means), "utf-8")


def _check_options(options: Namespace) -> list[str]:
    """Give the indicators: named ones replace the default ones, and conditions add to them."""
    Seasons.parse(options.seasons)
    if bool(options.historical) != bool(options.future):
        raise InputError("a change needs two runs of the model; pass --historical and --future")
    if (options.period or options.training_period) and not options.future:
        raise InputError("a period selects years of a model; pass --historical and --future too")
    if options.sites and not options.dem:
        raise InputError("--sites takes its covariates from a DEM; pass --dem too")
    given: list[str] = options.indicator
    which = given if set(given) & set(INDICATORS) else [*INDICATORS, *given]
    choose(which)
    return which


def _read_sites(options: Namespace, console: Console) -> xr.Dataset | None:
    if not options.sites:
        return None
    lists = read_stations(ReadOptions(stations=options.sites, encoding=options.encoding))
    table = pd.concat([listed for _, listed in lists]).dropna(axis=1, how="all")
    if "alt" not in table or table["alt"].isna().any():
        console.note("a site without alt gets the altitude of its cell, which may be far off")
    return xr.Dataset(coords={name: ("site", x.to_numpy()) for name, x in table.items()})


def _project(
    climate: Climate, runs: list[xr.Dataset], options: Namespace, console: Console
) -> dict[str, Climate]:
    """The climate of each period, by its years."""
    past, futures = runs[0], {}
    console.say(f"the change is from {records.name_years(past)} of the historical run")
    for period in options.period or [None]:
        simulation = records.in_years(runs[1], period, "--future", console)
        years = records.name_years(simulation)
        with console.progress(f"reading {years}"):
            future = climate.project(past, simulation)
            futures[years] = future if climate._state.chunks else future.compute()
    return futures


def _validate(
    climate: Climate, data: xr.Dataset, which: list[str], options: Namespace, console: Console
) -> xr.Dataset | None:
    console.say(f"validating on {'stations' if options.dem else 'years'} that are left out")
    try:
        judged = climate.validate(data, which=which, confidence=options.confidence)
    except InputError as error:
        console.note(f"nothing is validated, since {error}")
        return None
    with console.progress("validating"):
        return judged.mean(grid.dimensions(judged) or [], keep_attrs=True).compute()


def _store(files: outputs.Delivery, stack: ExitStack, comment: str, name: str, result: Any) -> Any:
    """As NetCDF, and as a table for stations or as GeoTIFF for a grid that fits in one."""
    names, other = [f"{name}.nc"], f"{name}.{'tif' if grid.dimensions(result) else 'csv'}"
    with suppress(InputError):
        check_format(files[other], result)
        names.append(other)
    remedy = "a month needs 15 days, and all rasters and models must cover the places"
    result = result.assign_attrs(comment=comment) if comment else result
    with files.store(result, f"writing the {name}", names, remedy):
        # Opened anew, since a cluster is set aside for as long as the store is open.
        return stack.enter_context(xr.open_dataset(files[names[0]], engine="netcdf4", chunks={}))
