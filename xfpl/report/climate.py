"""The report of `xfpl climate`: its indicators in the map to explore, and their errors in words."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xfpl.climate.climate import Climate
from xfpl.climate.indicators import BOUNDS, choose
from xfpl.climate.summaries import ENSEMBLE_LEVELS
from xfpl.core.errors import InputError
from xfpl.covariates.at_stations import locate_stations
from xfpl.geography import grid
from xfpl.plotting.maps import find_places
from xfpl.report import explorer
from xfpl.report.overview import BOUND, FACTS, PERIOD, PLACE, Overview
from xfpl.report.rendering import MOST_DATA_BYTES, Run, render_page, tabulate

# By units: days and degree days. Temperatures need more digits, since their changes are small.
_PRECISIONS, _OF_TEMPERATURES = {"1": 0.1, "K d": 1.0}, 0.02
_MEANS = ["tasmin_mean", "tasmax_mean"]
# Without a raster, the stations stand on an empty one of so many cells a side.
_EMPTY_CELLS = 200


class Results(NamedTuple):
    """What the command has found. `ask` holds the arguments of `Climate.indicators`."""

    climate: Climate
    ask: dict[str, Any]
    today: xr.Dataset
    future: xr.Dataset | None
    validation: xr.Dataset | None
    has_sites: bool


def render_report(run: Run, results: Results, means: pd.DataFrame) -> str:
    """The page. `means` are those of `summaries.average`, with any changes."""
    try:
        parts = _describe_map(results, means)
    except InputError as error:  # as for a series without a place
        parts = {"without_map": str(error)}
    names = {name: results.today[name].attrs["long_name"] for name in means.index}
    parts["means"] = tabulate(means.rename(names), "z.1f")
    parts["verdict"] = results.validation and _judge(results.validation, means, names)
    return render_page("climate.html", run=run, **results._asdict(), **parts)


def _judge(validation: xr.Dataset, means: pd.DataFrame, names: dict[str, str]) -> dict[str, Any]:
    """The errors of the indicator that the map opens on, and where the baseline is better."""
    errors, observed = means.iloc[:, 1:3].round(1), validation["observed"]
    first = "frost_days" if "frost_days" in names else next(iter(names))
    verdict = dict(zip(("error", "baseline"), errors.loc[first], strict=True), name=names[first])
    verdict["lost"] = [names[name] for name, (ours, theirs) in errors.iterrows() if theirs < ours]
    if "lower" in validation:
        # A count that is always zero would flatter the intervals.
        is_held = (validation["lower"] <= observed) & (observed <= validation["upper"])
        verdict["covered"] = is_held.where(abs(observed) > 0).mean().item()
    return verdict


def _describe_map(results: Results, means: pd.DataFrame) -> dict[str, Any]:
    climate, ask, today, future, *_ = results
    attrs, raster = {name: today[name].attrs for name in choose(ask["which"])}, ask["covariates"]
    precisions = {name: _PRECISIONS.get(x["units"], _OF_TEMPERATURES) for name, x in attrs.items()}
    fields, stations = _gather(climate, raster, list(attrs), today, future), None
    if raster is not None:
        fields["altitude"] = raster["altitude"].variable
        own = climate.indicators(which=ask["which"], seasons=ask["seasons"])
        stations = _gather(climate, None, list(attrs), own, None)
    elif grid.dimensions(fields) is None:
        fields, stations = _surround(fields), fields
    overview = Overview.read(fields, None if raster is None else stations, (PERIOD, BOUND))
    periods = [today.attrs["training_years"], *(future[PERIOD].values if future else ())]
    content = {
        "indicators": [
            {"id": name, "name": own["long_name"], "condition": own.get("condition")}
            | explorer.describe_unit(own)
            | {"errors": means.loc[name].iloc[1:3].dropna().tolist() if results.validation else []}
            for name, own in attrs.items()
        ],
        "periods": [years.replace("-", "–") for years in periods],
        "confidence": ask["confidence"],
        "ensembleLevels": ENSEMBLE_LEVELS if future and "quantile" in future.dims else None,
        "courseUnit": explorer.describe_unit(fields["course"].attrs)["unit"],
        "stations": stations and _describe_stations(stations, results.validation, precisions),
    }
    map_data = explorer.describe_map(overview, precisions, content, MOST_DATA_BYTES)
    return {"map_data": map_data, "overview": overview}


def _gather(
    climate: Climate, raster: Any, names: list[str], today: xr.Dataset, future: xr.Dataset | None
) -> xr.Dataset:
    """Each indicator on (period, season, bound, places), with the year's course and the facts."""
    periods = [today, *([future.sel({PERIOD: x}) for x in future[PERIOD].values] if future else [])]
    fields = today[[*names, *(name for name in FACTS if name in today)]]
    for name in names:
        joined = xr.Variable.concat([_with_bounds(period, name) for period in periods], PERIOD)
        fields[name] = joined.transpose(PERIOD, "season", BOUND, ..., missing_dims="ignore")
    status = xr.Variable.concat([period["status"].variable for period in periods], PERIOD)
    monthly = climate.indicators(raster, which=_MEANS, seasons="month").rename(season="month")
    course = xr.Variable.concat([monthly[name].variable for name in _MEANS], "extreme")
    return fields.assign(
        status=status.transpose(PERIOD, "season", ..., missing_dims="ignore"),
        course=course.transpose("extreme", "month", ...),
    )


def _with_bounds(found: xr.Dataset, name: str) -> xr.Variable:
    """The value, and the ends of its interval or of an ensemble's spread. Without either, NaN."""
    values = found[name].variable
    if "quantile" in values.dims:
        three = [values.isel(quantile=at) for at in (1, 0, 2)]
    else:
        three = [values, *(found.variables.get(f"{name}_{x}", values * np.nan) for x in BOUNDS)]
    return xr.Variable.concat(three, BOUND)


def _surround(stations: xr.Dataset) -> xr.Dataset:
    """A raster without land, with a margin around the stations."""
    dim, *lonlat = locate_stations(stations)
    axes = {}
    for name, at in zip(("lon", "lat"), find_places(stations).place(*lonlat), strict=True):
        margin = 0.1 * (np.nanmax(at) - np.nanmin(at)) + 0.1
        low, high = np.nanmin(at) - margin, np.nanmax(at) + margin
        ends = (max(low, -89), min(high, 89)) if name == "lat" else (low, min(high, low + 358))
        axes[name] = np.linspace(*ends, _EMPTY_CELLS)
    empty = stations.isel({dim: 0}, drop=True).expand_dims(axes)
    return empty.assign(land=(list(axes), np.zeros((_EMPTY_CELLS, _EMPTY_CELLS), bool)))


def _describe_stations(
    stations: xr.Dataset, validation: xr.Dataset | None, precisions: dict[str, float]
) -> dict[str, Any]:
    dim = locate_stations(stations)[0]
    own = stations.drop_vars(stations.coords).rename_dims({dim: PLACE})
    sources = {"own": explorer.pack_places(own, precisions)}
    # Stations are left out only for a map, and only the whole year is judged.
    if validation and "lower" in validation and "season" not in stations.coords:
        judged = validation.reindex({dim: stations[dim].values}).transpose(..., "quantity", dim)
        ours, spline = judged["estimate"].values
        left_out = [ours, *(judged[bound].values for bound in BOUNDS)]
        found = {"observed": judged["observed"], "leftOut": left_out, "spline": spline}
        sizes = list(precisions.values())
        sources |= {key: {"values": explorer.pack_values(x, sizes)} for key, x in found.items()}
    return explorer.describe_stations(stations) | sources
