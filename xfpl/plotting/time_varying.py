"""Figures of what changes in time: the annual cycle, trends, and the effects of predictors."""

from __future__ import annotations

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
from xfpl.fitting.options import DEFAULT_CONFIDENCE
from xfpl.fitting.trend import PER_DECADE
from xfpl.geography import grid
from xfpl.observations.settled import Observations
from xfpl.parameters import daily
from xfpl.plotting.maps import MARKED, MapPlots
from xfpl.plotting.panels import (
    COLOURS,
    GREY,
    Drawn,
    Panels,
    Plots,
    by_place,
    by_step,
    label_values,
    pick_colour,
    set_title,
    unit_symbol,
    with_units,
)
from xfpl.scoring.scores import Pairing

_DAYS = np.arange(1, DAYS_PER_YEAR + 1)
# The lower level of each band of the fan, and how strongly it is coloured.
_BANDS = {0.01: 0.18, 0.1: 0.25, 0.25: 0.35}


class TimePlots(Plots):
    """On observations, trends, and the effects of predictors."""

    def cycle(self, params: xr.Dataset | None = None, *, ax: Axes | None = None) -> Drawn:
        """On observations: a fan of quantiles through the year, over the observed days.

        Parameters
        ----------
        params : xarray.Dataset, optional
            Parameters by day of the year or by season. By default the range's own annual cycle.
        ax : matplotlib.axes.Axes, optional
            Where to draw one place.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            With a panel for each place.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=1, years=4, cells=60).stations
        >>> ds.fpl.plot.cycle().get_ylabel()
        'DTR (K)'
        """
        if params is None:
            series = Observations.settle(self._data).series()
            by_place(series.screened, [series.dim], ax)  # refuses too many before they are fitted
            params = self._data.fpl.fit(seasons=DAY_OF_YEAR)
        pairing = Pairing.from_observations(self._data, params, None, "time")
        values, dim = pairing.values, pairing.dim
        if daily.Schedule.from_dataset(pairing.params).dim == "time":
            raise InputError(
                "the parameters are given by date, so they have no one annual cycle; "
                'pass those of ds.fpl.fit(seasons="dayofyear")'
            )
        if extra := daily.place_sizes(pairing.params).keys() - set(values.dims):
            raise InputError(f"the parameters are also on {listing(extra)}; select one with .sel")
        places = by_place(values, [dim], ax)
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
        panels.label(None, label_values(values))
        panels.legend(entries)
        return panels.drawn

    def trend(self, *, ax: Axes | None = None) -> Drawn:
        """On the result of ``ds.fpl.trend``: each quantile's slope, with its interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw one place and season.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            With a panel for each place and season.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=1, years=10, cells=60).stations
        >>> len(ds.fpl.trend().fpl.plot.trend().axes)
        4
        """
        trends = validate_result(self._data, "trend", "slope")
        panels, parts = panels_of_levels(trends, ["slope", "lower", "upper"], ax)
        levels = trends["quantile"].to_numpy()
        for axes, (slope, lower, upper) in zip(panels.axes, parts, strict=True):
            axes.axhline(0, color=GREY, linewidth=0.8)
            bars = axes.vlines(levels, lower, upper, color=COLOURS[5], linewidth=3)
            (line,) = axes.plot(levels, slope, "o-", color=COLOURS[0], markersize=4, linewidth=1)
        panels.label("probability level", with_units("change", _readable_rate(trends["slope"])))
        panels.legend({"slope": line, name_interval(trends): bars})
        return panels.drawn

    def trend_map(self, level: float | None = None, *, ax: Axes | None = None) -> Drawn:
        """On the result of ``ds.fpl.trend``: a map of the slopes, for stations or a grid.

        A black dot marks a place whose ``q_value`` is at most 1 − `confidence`, so that about this
        share of the dots is false. In a result without one, it marks an interval without zero.

        Parameters
        ----------
        level : float, optional
            The probability level. By default the only one, or else the median.
        ax : matplotlib.axes.Axes, optional
            Where to draw one season.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            With a panel for each season.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=5, years=10, cells=60).stations
        >>> ds.fpl.trend().sel(season="JJA").fpl.plot.trend_map(0.95).get_title()
        'JJA'
        """
        trends = validate_result(self._data, "trend", "slope")
        slope = trends["slope"].assign_attrs(_readable_rate(trends["slope"]), long_name="change")
        return draw_changes(trends.assign(slope=slope), "slope", level, ax)

    def effects(self, levels: Sequence[float] | None = None, *, ax: Axes | None = None) -> Drawn:
        """On ``Conditional.effects``: each predictor's effect through the year.

        Parameters
        ----------
        levels : list of float, optional
            The quantiles to draw. By default 0.1, 0.5 and 0.9, or the few that were selected.
        ax : matplotlib.axes.Axes, optional
            Where to draw one place and predictor.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            With a panel for each place and predictor.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=1, years=4, cells=60).stations
        >>> ds.fpl.condition(ds[["tas"]]).effects.fpl.plot.effects().get_ylabel()
        'change per unit (K)'
        """
        effects, needed = self._data, {DAY_OF_YEAR, "quantile", "predictor"}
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
        places, n_predictors = by_place(effects, list(needed), ax), effects.sizes["predictor"]
        count, columns = len(places) * n_predictors, n_predictors if 1 < n_predictors <= 4 else 3
        panels = Panels.make(count, ax, columns, _panel_size(count), sharex=True)
        effects, lines = effects.compute(), {}
        units = np.broadcast_to(units, n_predictors)
        for panel, axes in enumerate(panels.axes):
            (name, place), column = places[panel // n_predictors], panel % n_predictors
            curves = effects.isel(place).isel(predictor=column)
            axes.axhline(0, color=GREY, linewidth=0.8)
            for position, curve in enumerate(curves):
                (line,) = axes.plot(
                    curve[DAY_OF_YEAR], curve, color=pick_colour(position, len(curves))
                )
                lines[f"{100 * curve['quantile'].item():g}% quantile"] = line
            _mark_months(axes)
            set_title(axes, name, with_units(curves["predictor"].item(), {"units": units[column]}))
        panels.label(None, with_units("change per unit", effects.attrs))
        panels.legend(lines)
        return panels.drawn


def panels_of_levels(
    result: xr.Dataset, names: list[str], ax: Axes | None
) -> tuple[Panels, list[Any]]:
    """A titled panel for each place and season, and the named variables of each on its levels."""
    places = by_place(result[names[0]], ["season", "quantile"], ax)
    n_seasons = result.sizes.get("season", 1)
    count, columns = len(places) * n_seasons, n_seasons if 1 < n_seasons <= 4 else 4
    size = (2.5, 2.5) if count > 1 else _panel_size(count)
    panels = Panels.make(count, ax, columns, size, sharex=True, sharey=True)
    stacked, parts = result[names].to_dataarray("part").compute(), list[Any]()
    for name, place in places:
        for season, part in by_step(stacked.isel(place)).items():
            panels.axes[len(parts)].set_xlim(0, 1)
            set_title(panels.axes[len(parts)], name, season)
            parts.append(part.transpose("part", ...).to_numpy())
    return panels, parts


def name_interval(result: xr.Dataset) -> str:
    """Its entry in a legend."""
    confidence = result.attrs.get("confidence")
    return "interval" if confidence is None else f"{100 * confidence:g}% interval"


def draw_changes(result: xr.Dataset, name: str, level: float | None, ax: Axes | None) -> Drawn:
    """Map a variable at one level, by default the median, and mark the places that have changed."""
    if level is None:
        level = 0.5 if result["quantile"].size > 1 else result["quantile"].item()
    result = _select_levels(result, [level]).squeeze("quantile")
    is_clear = (result["lower"] > 0) | (result["upper"] < 0)
    if "q_value" in result:
        is_clear = result["q_value"] <= 1 - result.attrs.get("confidence", DEFAULT_CONFIDENCE)
    plots = MapPlots(result.assign_coords({MARKED: is_clear.variable}))
    return (plots.map if grid.dimensions(result) else plots.stations)(name, centred=True, ax=ax)


def _draw_fan(axes: Axes, params: xr.Dataset) -> dict[str, Any]:
    """Returns the entries of the legend."""

    def quantile(level: float) -> Any:
        return daily.by_day(FPL.quantile, params, daily.PLAIN_YEAR + level, "time").to_numpy()

    entries: dict[str, Any] = {}
    for level, strength in _BANDS.items():
        entries[f"{100 * level:g}–{1 - level:.0%}"] = axes.fill_between(
            _DAYS, quantile(level), quantile(1 - level), color=COLOURS[0], alpha=strength, lw=0
        )
    (entries["median"],) = axes.plot(_DAYS, quantile(0.5), color=COLOURS[2], linewidth=1.8)
    return entries


def _mark_months(axes: Axes) -> None:
    firsts = _DAYS[daily.PLAIN_YEAR["time"].dt.day == 1]
    axes.set_xticks(firsts[::3], ["Jan", "Apr", "Jul", "Oct"])
    axes.set_xticks(firsts, minor=True)
    axes.set_xlim(1, DAYS_PER_YEAR)


def _panel_size(count: int) -> tuple[float, float]:
    return (5.5, 3.4) if count == 1 else (3.3, 2.5)


def validate_result(data: xr.Dataset | xr.DataArray, method: str, *names: str) -> xr.Dataset:
    """The result of a `method` with these variables and their intervals, on `quantile`."""
    needed = {*names, "lower", "upper", "quantile"}
    if not isinstance(data, xr.Dataset) or not needed <= data.variables.keys():
        raise InputError(f"these are not {method}s; pass the whole result of ds.fpl.{method}()")
    return data if "quantile" in data.dims else data.expand_dims("quantile")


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
    rate = str(slope.attrs.get("units", "")).removesuffix("/(10 year)")  # as files of 1.1 say
    symbol = unit_symbol({"units": rate.removesuffix(PER_DECADE)})
    return {"units": f"{symbol} per decade".strip()}
