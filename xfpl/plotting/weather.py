"""Figures of daily weather: a station's filled series, and the maps of one day."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, MaxNLocator

from xfpl.core import calendar, metadata, units, variables
from xfpl.core.checks import check_choice
from xfpl.core.errors import InputError, listing
from xfpl.geography import grid
from xfpl.geography.stations import station_labels
from xfpl.observations.settled import Observations
from xfpl.plotting import basemap
from xfpl.plotting.maps import MapPlots
from xfpl.plotting.panels import (
    COLOURS,
    GREY,
    Drawn,
    Panels,
    Plots,
    set_text,
    set_title,
    with_units,
)

_NAMES = {"tasmax": "maximum", "tasmin": "minimum", "dtr": "range"}
_ESTIMATE = COLOURS[2]
_ON_SCALE = "temperature: on_scale"
# The band of members spans these levels.
_BAND = [0.05, 0.95]


class WeatherPlots(Plots):
    """On the results of `xfpl.Weather`."""

    def filled(self, var: str | None = None, *, ax: Axes | None = None) -> Drawn:
        """On one station of ``Weather.fill``: its series, with the filled days and their band.

        The range's band spans its outermost ``dtr_quantiles``. With members, each panel shows
        their median, and a band from 5 to 95%.

        Parameters
        ----------
        var : {"tasmin", "tasmax", "dtr"}, optional
            Draw only this one. By default there is a panel for each.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if there is one panel.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes if there is one panel, and otherwise the Figure.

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
        title = _name_station(data, others)
        data = data.squeeze(others).compute()
        series, names = _with_range(data), _choose(var, ("tasmax", "tasmin", "dtr"))
        height = 2.0 if len(names) > 1 else 3.0
        panels = Panels.make(len(names), ax, columns=1, size=(8.0, height), sharex=True)
        days, is_filled = _time_axis(panels.axes[-1], data.indexes[time_dim]), data["filled"].values
        entries: dict[str, Any] = {}
        for axes, name in zip(panels.axes, names, strict=True):
            values = series[name]
            best = (values.median("member") if "member" in values.dims else values).to_numpy()
            observed, estimated = (
                np.where(is_filled == flag, best, np.nan) for flag in (False, True)
            )
            axes.plot(days, best, color=_ESTIMATE, lw=0.7)
            (entries["observed"],) = axes.plot(days, observed, color=GREY, lw=0.9)
            (entries["filled day"],) = axes.plot(
                days, estimated, ".", color=_ESTIMATE, markersize=3
            )
            if (band := _find_band(data, values)) is not None:
                low, high = band["quantile"].values[[0, -1]]
                # Observed days have no width, so the band of a lone gap is a diamond.
                entries[f"{100 * low:g} to {100 * high:g}%"] = axes.fill_between(
                    days, *band.values[[0, -1]], color=_ESTIMATE, alpha=0.25, lw=0
                )
            set_text(axes.yaxis.label, with_units(_NAMES[name], values.attrs))
        set_title(panels.axes[0], title)
        panels.legend(entries)
        return panels.drawn

    def day(
        self,
        date: Any = None,
        var: str | None = None,
        *,
        stations: xr.Dataset | None = None,
        ax: Axes | None = None,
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
        ax : matplotlib.axes.Axes, optional
            Where to draw, if there is one panel.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes if there is one panel, and otherwise the Figure.

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=12, years=3, cells=60)
        >>> ds, raster = region.stations, xfpl.raster_covariates(region.dem)
        >>> fields = ds.fpl.weather(raster).interpolate(ds.sel(time="1992-07"), raster)
        >>> figure = fields.fpl.plot.day("1992-07-15", stations=ds)
        """
        day = _with_range(_select_day(Observations.settle(self._data), date))
        dims = grid.dimensions(day)
        if dims is None or set(day["tasmin"].dims) != set(dims):
            raise InputError(
                f"a day's map needs one raster, and this is on ({listing(day['tasmin'].dims)}); "
                "select one member, or use plot.stations for sites"
            )
        stamp = str(day["time"].dt.strftime("%Y-%m-%d").item())
        day, names = day.drop_vars("time").compute(), _choose(var, ("tasmin", "tasmax", "dtr"))
        if stations is not None:
            stations = _select_reports(stations, stamp, day)
        tallness = np.clip(
            basemap.Frame.from_dataset(basemap.prepare_raster(day)).tallness, 0.25, 2.5
        )
        width = (4.2 if len(names) > 1 else 6.0) / max(tallness, 1)
        panels = Panels.make(len(names), ax, 3, (width + 0.6, width * tallness), "compressed")
        for axes, name in zip(panels.axes, names, strict=True):
            MapPlots(day).map(name, stations=stations, centred=False, ax=axes)
            set_title(axes, f"{_NAMES[name]}, {stamp}")
        for axes in panels.axes[1:]:
            axes.set_ylabel("")
        return panels.drawn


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


def _name_station(data: xr.Dataset, dims: list[Hashable]) -> str:
    if dims:
        return str(station_labels(data, dims[0])[0])
    labels = (data[name].item() for name in ("station", "station_name") if name in data.coords)
    return " ".join(dict.fromkeys(map(str, labels)))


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


def _select_day(observed: Observations, date: Any) -> xr.Dataset:
    extremes = {role: observed.stamped[observed.names[role]] for role in ("tasmin", "tasmax")}
    data = xr.Dataset(extremes, attrs=observed.data.attrs).rename({observed.dim: "time"})
    stamps = calendar.dates(data, "time").strftime("%Y-%m-%d")
    found = np.arange(len(stamps)) if date is None else np.flatnonzero(stamps == str(date)[:10])
    if found.size != 1:
        raise InputError(
            f"date is {date!r}, and the data have the days {listing(stamps, 2)}; name one of "
            "them, as YYYY-MM-DD"
        )
    return data.isel(time=found[0])


def _select_reports(stations: xr.Dataset, stamp: str, day: xr.Dataset) -> xr.Dataset | None:
    reports = (
        _select_day(Observations.settle(stations, what="stations"), stamp)
        .drop_vars("time")
        .compute()
    )
    reports = _with_range(reports, like=day)
    reports = reports.dropna(reports["dtr"].dims[0], how="all")
    return reports if reports["dtr"].size else None
