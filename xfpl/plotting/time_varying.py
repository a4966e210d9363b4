"""Figures of what changes in time: the annual cycle, trends, and the effects of predictors."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xfpl.core import calendar
from xfpl.core.calendar import DAY_OF_YEAR, DAYS_PER_YEAR
from xfpl.core.checks import validate_levels
from xfpl.core.errors import InputError, listing
from xfpl.distribution.fpl import FPL
from xfpl.fitting.trend import PER_DECADE
from xfpl.geography import grid, stations
from xfpl.parameters import daily, evaluation
from xfpl.plotting import maps
from xfpl.plotting.panels import (
    COLOURS,
    GREY,
    Drawn,
    Panels,
    by_season,
    check_panel_count,
    pick_colour,
    set_title,
    unit_symbol,
    with_units,
)
from xfpl.scoring.scores import Pairing

_YEAR = evaluation.as_time_axis(xr.date_range("2001-01-01", periods=DAYS_PER_YEAR))
_DAYS = np.arange(1, DAYS_PER_YEAR + 1)
# The lower level of each band of the fan, and how strongly it is coloured.
_BANDS = {0.01: 0.18, 0.1: 0.25, 0.25: 0.35}


def check_few_places(values: xr.DataArray, dim: Hashable, ax: Axes | None) -> None:
    """Refuse more places than a figure holds, before any is fitted."""
    check_panel_count(_count_places(values, [dim]), ax)


def plot_cycle(pairing: Pairing, ax: Axes | None) -> Drawn:
    """A fan of quantiles through the year over the observed days, with a panel for each place."""
    values, dim = pairing.values, pairing.dim
    if daily.Schedule.from_dataset(pairing.params).dim == "time":
        raise InputError(
            "the parameters are given by date, so they have no one annual cycle; "
            'pass those of ds.fpl.fit(seasons="dayofyear")'
        )
    if extra := daily.place_sizes(pairing.params).keys() - set(values.dims):
        raise InputError(f"the parameters are also on {listing(extra)}; select one with .sel")
    places = _split_places(values, [dim], ax)
    panels = Panels.make(len(places), ax, 3, _panel_size(len(places)), sharex=True, sharey=True)
    days = calendar.fraction_of_year(calendar.dates(values, dim)) * DAYS_PER_YEAR + 0.5
    values, params = values.compute(), pairing.params.compute()
    for axes, (name, place) in zip(panels.axes, places, strict=True):
        entries = _draw_fan(axes, params.isel(place, missing_dims="ignore"))
        observed = values.isel(place).to_numpy()
        strength = float(np.clip(30 / np.sqrt(np.isfinite(observed).sum() + 1), 0.15, 0.8))
        style: dict[str, Any] = {"markersize": 2, "markeredgewidth": 0, "alpha": strength}
        axes.plot(days, observed, ".", color="black", rasterized=True, zorder=1.5, **style)
        _mark_months(axes)
        axes.margins(y=0.05 if len(places) > 1 else 0.15)  # room for the legend
        set_title(axes, name)
    panels.label(None, with_units("DTR" if values.name == "dtr" else values.name, values.attrs))
    panels.legend(entries)
    return panels.drawn


def plot_trends(data: xr.Dataset | xr.DataArray, ax: Axes | None) -> Drawn:
    """Slopes and their intervals against the level, with a panel for each place and season."""
    trends = _validate_trends(data)
    trends = trends if "quantile" in trends.dims else trends.expand_dims("quantile")
    places = _split_places(trends["slope"], ["season", "quantile"], ax)
    n_seasons = trends.sizes.get("season", 1)
    columns = n_seasons if 1 < n_seasons <= 4 else 4
    count = len(places) * n_seasons
    size = (2.5, 2.5) if count > 1 else _panel_size(count)
    panels = Panels.make(count, ax, columns, size, sharex=True, sharey=True)
    bounds = trends[["slope", "lower", "upper"]].to_dataarray("part").compute()
    parts = [
        (name, season, part.transpose("part", ...).to_numpy())
        for name, place in places
        for season, part in by_season(bounds.isel(place)).items()
    ]
    levels = trends["quantile"].to_numpy()
    for axes, (name, season, (slope, lower, upper)) in zip(panels.axes, parts, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.8)
        bars = axes.vlines(levels, lower, upper, color=COLOURS[5], linewidth=3)
        (line,) = axes.plot(levels, slope, "o-", color=COLOURS[0], markersize=4, linewidth=1)
        axes.set_xlim(0, 1)
        set_title(axes, name, season)
    panels.label("probability level", with_units("change", _readable_rate(trends["slope"])))
    panels.legend({"slope": line, _name_interval(trends): bars})
    return panels.drawn


def map_trends(data: xr.Dataset | xr.DataArray, level: float | None, ax: Axes | None) -> Drawn:
    """The slopes at one level, with a dot where the interval leaves out zero."""
    trends = _validate_trends(data)
    if level is None:
        level = 0.5 if trends["quantile"].size > 1 else trends["quantile"].item()
    trends = trends if "quantile" in trends.dims else trends.expand_dims("quantile")
    trends = _select_levels(trends, [level]).squeeze("quantile")
    shown = trends.assign(slope=trends["slope"].assign_attrs(_readable_rate(trends["slope"])))
    shown["slope"].attrs["long_name"] = "change"
    is_clear = (trends["lower"] > 0) | (trends["upper"] < 0)
    if grid.dimensions(shown):
        return maps.raster(shown, "slope", None, True, ax, marked=is_clear)
    return maps.station_map(shown, "slope", True, ax, marked=is_clear)


def plot_effects(
    effects: xr.Dataset | xr.DataArray, levels: Sequence[float] | None, ax: Axes | None
) -> Drawn:
    """Effects through the year at a few levels, with a panel for each place and predictor."""
    needed = {DAY_OF_YEAR, "quantile", "predictor"}
    if not isinstance(effects, xr.DataArray) or not needed <= effects.coords.keys():
        raise InputError(
            "these are not the effects of predictors; pass ds.fpl.condition(predictors).effects"
        )
    if levels is None:
        is_few = effects["quantile"].size <= len(COLOURS)
        levels = np.atleast_1d(effects["quantile"]).tolist() if is_few else [0.1, 0.5, 0.9]
    units = np.atleast_1d(effects.coords.get("predictor_units", ""))
    effects = effects.expand_dims(sorted(needed - set(effects.dims)))
    effects = _select_levels(effects, levels).transpose("predictor", "quantile", ...)
    places, n_predictors = _split_places(effects, list(needed), ax), effects.sizes["predictor"]
    count, columns = len(places) * n_predictors, n_predictors if 1 < n_predictors <= 4 else 3
    panels = Panels.make(count, ax, columns, _panel_size(count), sharex=True)
    effects, lines = effects.compute(), {}
    units = np.broadcast_to(units, n_predictors)
    for axes, (row, column) in zip(panels.axes, np.ndindex(len(places), n_predictors), strict=True):
        name, place = places[row]
        curves = effects.isel(place).isel(predictor=column)
        axes.axhline(0, color=GREY, linewidth=0.8)
        for position, curve in enumerate(curves):
            (line,) = axes.plot(curve[DAY_OF_YEAR], curve, color=pick_colour(position, len(curves)))
            lines[f"{100 * curve['quantile'].item():g}% quantile"] = line
        _mark_months(axes)
        set_title(axes, name, with_units(curves["predictor"].item(), {"units": units[column]}))
    panels.label(None, with_units("change per unit", effects.attrs))
    panels.legend(lines)
    return panels.drawn


def _draw_fan(axes: Axes, params: xr.Dataset) -> dict[str, Any]:
    """Returns the entries of the legend."""

    def quantile(level: float) -> Any:
        return daily.by_day(FPL.quantile, params, _YEAR + level, "time").to_numpy()

    entries: dict[str, Any] = {}
    for level, strength in _BANDS.items():
        entries[f"{100 * level:g}–{1 - level:.0%}"] = axes.fill_between(
            _DAYS, quantile(level), quantile(1 - level), color=COLOURS[0], alpha=strength, lw=0
        )
    (entries["median"],) = axes.plot(_DAYS, quantile(0.5), color=COLOURS[2], linewidth=1.8)
    return entries


def _mark_months(axes: Axes) -> None:
    firsts = _DAYS[_YEAR["time"].dt.day == 1]
    axes.set_xticks(firsts[::3], ["Jan", "Apr", "Jul", "Oct"])
    axes.set_xticks(firsts, minor=True)
    axes.set_xlim(1, DAYS_PER_YEAR)


def _panel_size(count: int) -> tuple[float, float]:
    return (5.5, 3.4) if count == 1 else (3.3, 2.5)


def _count_places(values: xr.DataArray, others: Sequence[Hashable]) -> int:
    return int(np.prod([size for dim, size in values.sizes.items() if dim not in others]))


def _split_places(
    values: xr.DataArray, others: Sequence[Hashable], ax: Axes | None
) -> list[tuple[str, dict[Hashable, int]]]:
    """The name and the position of each place, whose dimensions are all but `others`."""
    check_panel_count(_count_places(values, others), ax)
    dims = [dim for dim in values.dims if dim not in others]
    labels = [list(stations.station_labels(values, dim)) for dim in dims]
    if len(dims) > 1:
        labels = [[f"{dim} {label:.8}" for label in map(str, values[dim].values)] for dim in dims]
    return [
        (
            ", ".join(str(along[at]) for along, at in zip(labels, position, strict=True)),
            dict(zip(dims, position, strict=True)),
        )
        for position in np.ndindex(*map(len, labels))
    ]


def _validate_trends(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    needed = {"slope", "lower", "upper", "quantile"}
    if not isinstance(data, xr.Dataset) or not needed <= data.variables.keys():
        raise InputError("these are not trends; pass the whole result of ds.fpl.trend()")
    return data


def _select_levels(data: Any, levels: Sequence[float]) -> Any:
    offered = data["quantile"].to_numpy()
    matches = np.isclose(validate_levels(np.atleast_1d(levels))[:, None], offered)
    if not matches.any(axis=1).all():
        raise InputError(
            f"asked for the levels {listing(np.atleast_1d(levels))}; "
            f"choose from {listing(offered, 30)}"
        )
    return data.isel(quantile=matches.argmax(axis=1))


def _readable_rate(slope: xr.DataArray) -> dict[Hashable, str]:
    symbol = unit_symbol({"units": str(slope.attrs.get("units", "")).removesuffix(PER_DECADE)})
    return {"units": f"{symbol} per decade".strip()}


def _name_interval(trends: xr.Dataset) -> str:
    confidence = trends.attrs.get("confidence")
    return "interval" if confidence is None else f"{100 * confidence:g}% interval"
