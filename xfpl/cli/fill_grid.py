"""`xfpl fill` and `xfpl grid`."""

from argparse import Namespace
from typing import Any

import numpy as np
import xarray as xr

from xfpl.cli import outputs, records
from xfpl.cli.console import Console
from xfpl.cli.map_predict import make_covariates
from xfpl.core import calendar, chunks, metadata
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError
from xfpl.core.status import Status
from xfpl.core.variables import EXTREMES
from xfpl.geography.stations import station_labels
from xfpl.observations.period import select_period
from xfpl.weather.gap_filling import find_unlikely
from xfpl.weather.station_days import MOST_MEMBERS
from xfpl.weather.training import check_size, train_state
from xfpl.weather.weather import CONFIDENCE, Weather

_MOST_LISTED = 20
# So many stations tell the error well enough, and keep the check quick in a large network.
_VALIDATED_STATIONS = 60


def run_fill(options: Namespace, console: Console) -> None:
    """Train on the stations, say how well gaps are filled, and fill them."""
    with outputs.to_files(options, console) as files:
        data, wanted = _load_stations(options, console)
        files.check(wanted["tasmin"], wanted.sizes["time"] * (options.members or 1))
        weather = _train_and_validate(data, None, console)
        with console.progress("checking"):
            excess = find_unlikely(weather.to_dataset(), wanted).compute()
        _list_unlikely(excess, wanted, console)
        # A gap may reach beyond the period. Chunks make the result stream into the file.
        given = data if options.max_gap_days else wanted
        result = weather.fill(given.chunk(), max_gap=options.max_gap_days, **_estimates(options))
        result = result.sel(time=slice(*wanted.indexes["time"][[0, -1]]))
        result = result.assign({name: wanted[name] for name in wanted if name not in result})
        text = "whether the neighbours make an observed extreme very unlikely"
        result["unlikely"] = metadata.with_attrs(
            (excess != 0).any("extreme"), "unlikely", long_name=text
        )
        with files.store(result, "filling") as written:
            console.say(*_describe_filled(written))


def run_grid(options: Namespace, console: Console) -> None:
    """Train on the stations, say how well new places are estimated, and map the days."""
    with outputs.to_files(options, console) as files:
        data, wanted = _load_stations(options, console)
        records.note_unkept(options, console)
        raster = make_covariates(options, console, terrain=True)
        files.check(raster["altitude"], wanted.sizes["time"] * (options.members or 1))
        weather = _train_and_validate(data, raster, console)
        result = weather.interpolate(wanted, raster, **_estimates(options))
        size = f"{result.nbytes / 1e9:,.1f} GB before compression"
        console.say(f"mapping {result.sizes['time']:,} days, {size}")
        with files.store(result, "mapping", remedy="each raster must cover the DEM") as written:
            cells = int((written["status"] == Status.GOOD).sum())
            console.say(f"{cells:,} land cells have a minimum and a maximum on each day")


def _load_stations(options: Namespace, console: Console) -> tuple[xr.Dataset, xr.Dataset]:
    """The stations in memory, on a time axis that lacks no day; and those of the wanted period."""
    chunks.random_key(options.seed, "check")  # refuses a bad seed before the work
    check_count("--members", options.members or 1, most=MOST_MEMBERS)
    with records.read_observations(options, console) as opened:
        if "station" not in opened.dims:
            raise InputError("the observations are a grid, and this command needs stations")
        if "tasmin" not in opened or "tasmax" not in opened:
            raise InputError("the observations have only the range; pass daily minima and maxima")
        data = opened[[name for name in opened if name in (*EXTREMES, *options.keep)]].sortby(
            "time"
        )
        index = calendar.dates(data, "time")
        elapsed = calendar.day_numbers(index) - calendar.day_numbers(index[:1])
        check_size(data.sizes["station"], elapsed[-1] + 1)
        with outputs.on_this_machine():
            data = data.compute()
    if elapsed[-1] >= elapsed.size:
        kind: Any = {"calendar": data["time"].dt.calendar, "use_cftime": index.dtype == object}
        whole = xr.date_range(index[0], periods=elapsed[-1] + 1, **kind)
        data = data.assign_coords(time=whole[elapsed]).reindex(time=whole)
    chosen = select_period(data.indexes["time"], slice(options.start, options.end), "the record")
    return data, data.isel(time=chunks.as_slice(chosen))


def _train_and_validate(data: xr.Dataset, raster: xr.Dataset | None, console: Console) -> Weather:
    console.say(f"training on {data.sizes['station']:,} stations and {data.sizes['time']:,} days")
    with console.progress("training"):
        weather = Weather(train_state(data, raster))
    try:
        with outputs.on_this_machine():
            skill = weather.validate(data, max_stations=_VALIDATED_STATIONS)
    except InputError as error:
        console.note(f"there is no cross-validation: {error}")
        return weather
    means = skill.sel(approach="xfpl").weighted(skill["n_obs"]).mean("station")
    low, high, span = means["error"].to_numpy()
    scheme = "whole years hidden from training" if raster is None else "stations left out"
    console.say(
        f"cross-validation on {int(skill['n_obs'].sum()):,} days of {scheme}:",
        f"  mean absolute error: minimum {low:.2f} K, maximum {high:.2f} K, range {span:.2f} K",
        f"  coverage of the range's {CONFIDENCE:.0%} interval: {float(means['coverage']):.1%}",
    )
    return weather


def _estimates(options: Namespace) -> dict[str, Any]:
    return {"levels": options.levels, "members": options.members, "seed": options.seed}


def _list_unlikely(excess: xr.DataArray, data: xr.Dataset, console: Console) -> None:
    found = np.argwhere(excess.to_numpy())
    if not found.size:
        console.say("no observation is very unlikely, given its neighbours")
        return
    sizes = excess.to_numpy()[tuple(found.T)]
    console.say(
        f"{len(found):,} observations are very unlikely, given their neighbours. None is changed, "
        "and the variable `unlikely` marks their days. The furthest from what is expected:"
    )
    names, dates = station_labels(data, "station"), data.indexes["time"]
    rows = [["station", "date", "", "observed", "off by (K)"]]
    for rank in np.argsort(-abs(sizes), kind="stable")[:_MOST_LISTED]:
        extreme, station, day = found[rank]
        name = str(excess["extreme"].values[extreme])
        observed = data[name].isel(station=station, time=day).item()
        date = dates[day].strftime("%Y-%m-%d")
        rows.append([names[station], date, name, f"{observed:.1f}", f"{sizes[rank]:+.1f}"])
    console.table(rows)


def _describe_filled(result: xr.Dataset) -> list[str]:
    first = result.isel(member=0, missing_dims="ignore")
    left = int((first["tasmin"].isnull() | first["tasmax"].isnull()).sum())
    lines = [f"filled {int(result['filled'].sum()):,} of {result['filled'].size:,} station-days"]
    if left:
        lines.append(
            f"{left:,} stay missing, for too few days at that time of year or too long a gap"
        )
    return lines
