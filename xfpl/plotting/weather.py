"""Figures of daily weather: a station's filled series, and the maps of one day."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, MaxNLocator

from xfpl.core import calendar, metadata, units, variables
from xfpl.core.checks import check_choice
from xfpl.core.errors import InputError, listing
from xfpl.observations.settled import Observations
from xfpl.plotting.maps import MapPlots, find_places
from xfpl.plotting.panels import (
    COLOURS,
    GREY,
    AnyAxes,
    Drawn,
    Panels,
    describe,
    set_label,
    set_title,
    split,
)

_NAMES = {"tasmax": "maximum", "tasmin": "minimum", "dtr": "range"}
_ESTIMATE = COLOURS[2]
_ON_SCALE = "temperature: on_scale"
# The band of members spans these levels.
_BAND = [0.05, 0.95]


class WeatherPlots(MapPlots):
    """On the results of `xfpl.Weather`."""

    def filled(self, var: str | None = None, *, ax: AnyAxes = None) -> Drawn:
        """On one station of ``Weather.fill``: its series, with the filled days and their band.

        The range's band spans its outermost ``dtr_quantiles``. With members, each panel shows
        their median, and a band from 5 to 95%.

        Parameters
        ----------
        var : {"tasmin", "tasmax", "dtr"}, optional
            Draw only this one. By default there is a panel for each.
        ax
            As in `map`.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=5, years=3, cells=60).stations
        >>> filled = ds.fpl.weather().fill(ds, quantiles=[0.05, 0.95])
        >>> figure = filled.sel(station=1, time="1992-07").fpl.plot.filled()
        """
        data = self._data
        if not isinstance(data, xr.Dataset) or "filled" not in data:
            raise InputError("found no variable filled; plot the result of Weather.fill")
        time_dim = calendar.time_dimension(data)
        others = [dim for dim in data["filled"].dims if dim != time_dim]
        if any(data.sizes[dim] != 1 for dim in others):
            raise InputError(f"a series is of one station; select one, as in .sel({others[0]}=...)")
        data = data.compute()
        series, names = _with_range(data), _choose(var, ("tasmax", "tasmin", "dtr"))
        height = 2.0 if len(names) > 1 else 3.0
        panels = Panels.make(len(names), ax, columns=1, size=(8.0, height), sharex=True)
        set_title(panels.axes[0], *split(data, others)[0][0])
        data, series = data.squeeze(others), series.squeeze(others)
        is_filled = data["filled"].to_numpy().astype(bool)
        entries: dict[str, Any] = {}
        for axes, name in zip(panels.axes, names, strict=True):
            values, days = series[name], _time_axis(axes, data.indexes[time_dim])
            best = (values.median("member") if "member" in values.dims else values).to_numpy()
            observed, guessed = np.where([~is_filled, is_filled], best, np.nan)
            axes.plot(days, best, color=_ESTIMATE, lw=0.7)
            (entries["observed"],) = axes.plot(days, observed, color=GREY, lw=0.9)
            (entries["filled day"],) = axes.plot(days, guessed, ".", color=_ESTIMATE, markersize=3)
            if (band := _find_band(data, values)) is not None:
                low, high = band["quantile"].values[[0, -1]]
                # Observed days have no width, so the band of a lone gap is a diamond.
                entries[f"{100 * low:g} to {100 * high:g}%"] = axes.fill_between(
                    days, *band.values[[0, -1]], color=_ESTIMATE, alpha=0.25, lw=0
                )
            set_label(axes.yaxis, describe(_NAMES[name], values.attrs))
        panels.legend(entries)
        return panels.drawn

    def day(
        self,
        date: Any = None,
        var: str | None = None,
        *,
        stations: xr.Dataset | None = None,
        ax: AnyAxes = None,
        **options: Any,
    ) -> Drawn:
        """On daily fields, as from ``Weather.interpolate``: one day's minimum, maximum and range.

        Parameters
        ----------
        date : str or date, optional
            The day, as in "2018-07-27". It is needed if the data have several.
        var : {"tasmin", "tasmax", "dtr"}, optional
            Map only this one. By default there is a panel for each.
        stations : xarray.Dataset, optional
            Observations. The stations that reported on that day are drawn in their own colours.
        ax, options
            As in `map`. With `var`, there is a panel for each member.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=12, years=3, cells=60)
        >>> ds, raster = region.stations, xfpl.raster_covariates(region.dem)
        >>> fields = ds.fpl.weather(raster).interpolate(ds.sel(time="1992-07"), raster)
        >>> figure = fields.fpl.plot.day("1992-07-15", stations=ds)
        """
        day, stamp = _select_day(self._data, date, "the data")
        day, names = _with_range(day), _choose(var, ("tasmin", "tasmax", "dtr"))
        if var is None:
            tallness = find_places(day).tallness
            width, layout = 4.2 / max(tallness, 1), {"subplot_kw": options.get("subplot_kws")}
            size = width + 0.6, width * tallness
            panels = Panels.make(3, ax, 3, size, layout="compressed", **layout)
            for axes, name in zip(panels.axes, names, strict=True):
                self.day(date, name, stations=stations, ax=axes, **options)
            return panels.drawn
        title = {"time": f"{_NAMES[var]}, {stamp}"}
        if stations is not None:
            reports = _with_range(_select_day(stations, stamp, "stations")[0], like=day)
            reports = reports.dropna(reports["dtr"].dims[0], how="all").assign_coords(title)
            options["stations"] = reports if reports["dtr"].size else None
        options.setdefault("centred", False)
        return MapPlots(day.assign_coords(title)).map(var, ax=ax, **options)


def _choose(var: str | None, names: tuple[str, ...]) -> tuple[str, ...]:
    if var is None:
        return names
    check_choice("var", var, names)
    return (var,)


def _with_range(data: xr.Dataset, like: xr.Dataset | None = None) -> xr.Dataset:
    """The extremes and their difference, on the scale of their own maximum or that of `like`."""
    unit = units.temperature_unit((like or data)["tasmax"])
    extremes = data[list(variables.EXTREMES)]
    for name in variables.EXTREMES:
        values = units.temperature_unit(data[name]).convert(data[name], unit)
        attrs = {"long_name": _NAMES[name], "units": unit.name, "units_metadata": _ON_SCALE}
        extremes[name] = metadata.with_attrs(values, name, **attrs)
    attrs = units.DIFFERENCE | ({} if unit.kelvins == 1 else {"units": unit.name})
    span = extremes["tasmax"] - extremes["tasmin"]
    return extremes.assign(dtr=metadata.with_attrs(span, "dtr", long_name="range", **attrs))


def _find_band(data: xr.Dataset, values: xr.DataArray) -> xr.DataArray | None:
    """Quantiles in ascending order, on (quantile, time), if the data tell any."""
    if values.name == "dtr" and "dtr_quantiles" in data and data.sizes.get("quantile", 0) > 1:
        return data["dtr_quantiles"].sortby("quantile").transpose("quantile", ...)
    return values.quantile(_BAND, "member", skipna=False) if "member" in values.dims else None


def _time_axis(axes: Axes, index: Any) -> Any:
    """The days' positions. Matplotlib knows only the standard calendar, so others are counted."""
    if not isinstance(index, xr.CFTimeIndex):
        locator = AutoDateLocator()
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        return index.tz_localize(None).to_numpy()
    numbers = calendar.day_numbers(index)
    dates = dict(zip(numbers, index.strftime("%Y-%m-%d"), strict=True))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda number, _: dates.get(round(number), "")))
    return numbers


def _select_day(data: object, date: Any, what: str) -> tuple[xr.Dataset, str]:
    """The screened extremes of one day, and its date."""
    observed = Observations.settle(data, what=what)
    stamps = calendar.dates(observed.stamped, observed.dim).strftime("%Y-%m-%d")
    found = np.arange(len(stamps)) if date is None else np.flatnonzero(stamps == str(date)[:10])
    if found.size != 1:
        raise InputError(
            f"date is {date!r}, and the data have the days {listing(stamps, 2)}; name one of "
            "them, as YYYY-MM-DD"
        )
    day = observed.apply(lambda days: days.isel({observed.dim: found})).extremes()
    return day.isel({observed.dim: 0}, drop=True).compute(), stamps[found[0]]
