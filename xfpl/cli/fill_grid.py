"""`xfpl fill` and `xfpl grid`."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xfpl.cli import execution, outputs
from xfpl.cli.console import Console
from xfpl.cli.map_predict import make_covariates
from xfpl.core import calendar, chunks, metadata
from xfpl.core.errors import InputError
from xfpl.core.status import Status
from xfpl.geography.stations import station_labels
from xfpl.observations.period import select_period
from xfpl.weather import unlikely, validation
from xfpl.weather.climate_dataset import select_extremes
from xfpl.weather.station_days import StationDays
from xfpl.weather.training import TrainedWeather, check_size
from xfpl.weather.validation import Skill
from xfpl.weather.weather import Weather

_MOST_LISTED = 20


def run_fill(options: Namespace, console: Console) -> None:
    """Train on the stations, say how well gaps are filled, and fill them."""
    targets = outputs.result_files(options)
    with outputs.read_observations(options, console) as opened:
        data = _load_stations(opened, options)
    wanted = _select_period(data, options)
    trained = _train(data, None, console)
    _report("whole years hidden from training", console, validation.validate_filling, trained, data)

    given = StationDays.from_dataset(wanted)
    with console.progress("checking"):
        excess = unlikely.find_unlikely(trained.network, given).compute()
    _list_unlikely(excess, given, console)
    # Chunks make the result lazy, so that it streams into the file.
    result = Weather(trained).fill(wanted.chunk(), **_estimates(options))
    text = "whether the neighbours make an observed extreme very unlikely"
    result["unlikely"] = metadata.with_attrs(
        (excess != 0).any("extreme"), "unlikely", long_name=text
    )
    result.attrs["history"] = f"{data.attrs['history']}\n{options.command_line}"
    outputs.deliver(result, targets, _describe_filled, console, "filling")


def run_grid(options: Namespace, console: Console) -> None:
    """Train on the stations, say how well new places are estimated, and map the days."""
    targets = outputs.result_files(options)
    with outputs.read_observations(options, console) as opened:
        data = _load_stations(opened, options)
    wanted = _select_period(data, options)
    raster = make_covariates(options, console, terrain=True)
    trained = _train(data, raster, console)
    _report("stations left out", console, validation.validate_fields, trained, data, raster)

    result = Weather(trained).interpolate(wanted, raster, **_estimates(options))
    console.say(
        f"mapping {result.sizes['time']:,} days, {result.nbytes / 1e9:,.1f} GB before compression"
    )
    result.attrs["history"] = options.command_line
    outputs.deliver(result, targets, _describe_fields, console, "mapping")


def _load_stations(opened: xr.Dataset, options: Namespace) -> xr.Dataset:
    """The extremes in memory, on a time axis that lacks no day."""
    if "station" not in opened.dims:
        raise InputError(f"the observations are a grid, and xfpl {options.run} needs stations")
    chunks.random_key(options.seed, "check")  # refuses a bad seed before the work
    data = select_extremes(opened, "the observations").sortby("time")
    index = calendar.dates(data, "time")
    numbers = calendar.day_numbers(index)
    count = int(numbers[-1] - numbers[0]) + 1
    check_size(data.sizes["station"], count)
    with execution.on_this_machine():
        data = data.compute()
    if count <= numbers.size:
        return data
    kind = (
        {"calendar": index.calendar, "use_cftime": True}
        if isinstance(index, xr.CFTimeIndex)
        else {}
    )
    whole = xr.date_range(index[0], periods=count, **kind)
    return data.assign_coords(time=whole[numbers - numbers[0]]).reindex(time=whole)


def _select_period(data: xr.Dataset, options: Namespace) -> xr.Dataset:
    chosen = select_period(data.indexes["time"], slice(options.start, options.end), "the record")
    return data.isel(time=slice(chosen[0], chosen[-1] + 1))


def _train(data: xr.Dataset, raster: xr.Dataset | None, console: Console) -> TrainedWeather:
    console.say(f"training on {data.sizes['station']:,} stations and {data.sizes['time']:,} days")
    with console.progress("training"):
        return TrainedWeather.train(data, raster)


def _estimates(options: Namespace) -> dict[str, Any]:
    return {"quantiles": options.quantiles, "members": options.members, "seed": options.seed}


def _report(scheme: str, console: Console, validate: Callable[..., Skill], *inputs: Any) -> None:
    try:
        with execution.on_this_machine():
            skill = validate(*inputs)
    except InputError as error:
        console.note(f"there is no cross-validation: {error}")
        return
    console.say(
        f"cross-validation on {skill.days:,} days of {scheme}:",
        f"  mean absolute error: minimum {skill.minimum:.2f} K, maximum {skill.maximum:.2f} K, "
        f"range {skill.range:.2f} K",
        f"  coverage of the range's {validation.INTERVAL:.0%} interval: {skill.coverage:.1%}",
    )


def _list_unlikely(excess: xr.DataArray, given: StationDays, console: Console) -> None:
    found = np.argwhere(excess.to_numpy())
    if not found.size:
        console.say("no observation is very unlikely, given its neighbours")
        return
    sizes = excess.to_numpy()[tuple(found.T)]
    console.say(
        f"{len(found):,} observations are very unlikely, given their neighbours. None is changed, "
        "and the variable `unlikely` marks their days. The furthest from what is expected:"
    )
    names, dates = station_labels(given.extremes, given.dim), given.extremes.indexes["time"]
    rows = [["station", "date", "", "observed", "off by (K)"]]
    for rank in np.argsort(-abs(sizes), kind="stable")[:_MOST_LISTED]:
        extreme, station, day = found[rank]
        name = str(excess["extreme"].values[extreme])
        observed = given.extremes[name].values[station, day]
        date = dates[day].strftime("%Y-%m-%d")
        rows.append([names[station], date, name, f"{observed:.1f}", f"{sizes[rank]:+.1f}"])
    console.table(rows)


def _describe_filled(result: xr.Dataset) -> list[str]:
    first = result.isel(member=0, missing_dims="ignore")
    left = int((first["tasmin"].isnull() | first["tasmax"].isnull()).sum())
    lines = [f"filled {int(result['filled'].sum()):,} of {result['filled'].size:,} station-days"]
    if left:
        lines.append(f"{left:,} stay missing, at stations with too few days at that time of year")
    return lines


def _describe_fields(result: xr.Dataset) -> list[str]:
    cells = int((result["status"] == Status.GOOD).sum())
    if not cells:
        raise InputError("no land cell has all its covariates; each raster must cover the DEM")
    return [f"{cells:,} land cells have a minimum and a maximum on each day"]
