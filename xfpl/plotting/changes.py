"""How quantiles change: with the years, between two samples, and with predictors."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.checks import validate_levels
from xfpl.core.errors import InputError, listing
from xfpl.fitting.options import DEFAULT_CONFIDENCE
from xfpl.plotting.maps import MARKED, MapPlots
from xfpl.plotting.panels import COLOURS, GREY, PALE, AnyAxes, Drawn, Panels, describe, plain
from xfpl.scoring.contrast import DISTANCES


class ChangePlots(MapPlots):
    """On trends, contrasts, and the effects of predictors."""

    def trend(self, *, col: Hashable = None, ax: AnyAxes = None) -> Drawn:
        """On the result of ``ds.fpl.trend``: each quantile's slope, with its interval.

        Parameters
        ----------
        col, ax
            As in `map`. There is a panel for each place and season.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=1, years=10, cells=60).stations
        >>> len(ds.fpl.trend().fpl.plot.trend().axes)
        4
        """
        trends = _select_result(self._data, "trend", "slope")
        panels, levels = Panels.over(trends, ["quantile"], ax, col), trends["quantile"]
        for axes, part in panels.each(trends.compute()):
            axes.axhline(0, color=GREY, linewidth=0.8)
            bars = axes.vlines(levels, part["lower"], part["upper"], color=COLOURS[5], linewidth=3)
            (line,) = axes.plot(levels, part["slope"], "o-", color=COLOURS[0], ms=4, linewidth=1)
            axes.set_xlim(0, 1)
        panels.label("probability level", describe("change", trends["slope"].attrs))
        panels.legend({"slope": line, _name_interval(trends): bars})
        return panels.drawn

    def contrast(self, *, col: Hashable = None, ax: AnyAxes = None) -> Drawn:
        """On the result of ``ds.fpl.contrast``: the two quantile functions, at its levels.

        The band is the interval of their difference, so they differ where the reference leaves it.

        Parameters
        ----------
        col, ax
            As in `map`. There is a panel for each place, member and season.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=1, years=10, cells=60).stations
        >>> change = ds.sel(time=slice("1996", None)).fpl.contrast(ds.sel(time=slice("1995")))
        >>> len(change.fpl.plot.contrast().axes)
        4
        """
        result = _select_result(self._data, "contrast", "reference", "difference")
        panels, levels = Panels.over(result, ["quantile"], ax, col), result["quantile"]
        for axes, part in panels.each(result.compute()):
            middle, *bounds = (
                part["reference"] + part[n] for n in ("difference", "lower", "upper")
            )
            band = axes.fill_between(levels, *bounds, color=COLOURS[2], alpha=0.3, lw=0)
            (first,) = axes.plot(levels, part["reference"], color=COLOURS[0], linewidth=1.2)
            (second,) = axes.plot(levels, middle, color=COLOURS[2], linewidth=1.2)
            axes.set_xlim(0, 1)
        panels.label("probability level", describe("", result["reference"].attrs))
        panels.legend({"reference": first, "data": second, _name_interval(result): band})
        return panels.drawn

    def trend_map(self, level: float | None = None, *, ax: AnyAxes = None, **options: Any) -> Drawn:
        """On the result of ``ds.fpl.trend`` or ``contrast``: a map of the slopes or differences.

        A black dot marks a place whose ``q_value`` is at most 1 − `confidence`, so that about this
        share of the dots is false. In a result without one, it marks an interval without zero.

        Parameters
        ----------
        level : float, optional
            The probability level. By default the only one or the median, or with
            ``col="quantile"`` all.
        ax, options
            As in `map`.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=5, years=10, cells=60).stations
        >>> ds.fpl.trend().sel(season="JJA").fpl.plot.trend_map(0.95).get_title()
        'JJA'
        >>> change = ds.sel(time=slice("1996", None)).fpl.contrast(ds.sel(time=slice("1995")))
        >>> figure = change.fpl.plot.contrast_map(col="quantile")
        """
        is_contrast = "difference" in getattr(self._data, "data_vars", ())
        method, name = ("contrast", "difference") if is_contrast else ("trend", "slope")
        result: Any = _select_result(self._data, method, name, whole=True)
        if level is not None or options.get("col") != "quantile":
            usual = 0.5 if result["quantile"].size > 1 else result["quantile"].item()
            result = _select_levels(result, usual if level is None else level).squeeze("quantile")
        is_clear = (result["lower"] > 0) | (result["upper"] < 0)
        if "q_value" in result:
            is_clear = result["q_value"] <= 1 - result.attrs.get("confidence", DEFAULT_CONFIDENCE)
        text = f"{'difference' if is_contrast else 'trend'} of the quantile"
        result = result.assign({name: result[name].assign_attrs(long_name=text)})
        plots = MapPlots(result.assign_coords({MARKED: is_clear.variable}))
        options.setdefault("centred", True)
        return plots.map(name, ax=ax, **options)

    contrast_map = trend_map

    def ranking(self, *, ax: AnyAxes = None) -> Drawn:
        """On the result of ``ds.fpl.contrast``: its members, with the closest at the top.

        Distances are averaged over the places and seasons at which all members have one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import xfpl
        >>> ranges = xfpl.simulate_region(stations=2, years=5, cells=60).stations.fpl.dtr()
        >>> models = ranges * xr.DataArray([0.8, 1.1], {"model": ["narrow", "wide"]})
        >>> errors = models.rename("dtr").assign_attrs(units="K").fpl.contrast(ranges)
        >>> errors.fpl.plot.ranking().get_yticklabels()[0].get_text()
        'wide'
        """
        result = _select_result(self._data, "contrast", *DISTANCES, "field_p_value", "reference")
        means = rank_members(result)
        panels = Panels.make(1, ax, size=(5.5, 1.2 + 0.3 * len(means)))
        axes, rows = panels.axes[0], np.arange(len(means))
        for name, marker, colour in zip(DISTANCES, "o<>", (6, 0, 2), strict=True):
            label = name.replace("_", " ")
            axes.scatter(means[name], rows, c=COLOURS[colour], marker=marker, label=label)
        axes.set_yticks(rows, [plain(label) for label in means.index])
        axes.set(xlim=(0, None), ylim=(len(rows) - 0.5, -0.5), axisbelow=True)
        axes.grid(axis="y", color=PALE)
        panels.label(describe("distance from the reference", result["reference"].attrs), "")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
        return panels.drawn

    def effects(
        self, levels: Sequence[float] | None = None, *, col: Hashable = None, ax: AnyAxes = None
    ) -> Drawn:
        """On ``Conditional.effects``: each predictor's effect through the year.

        Parameters
        ----------
        levels : list of float, optional
            The quantiles to draw. By default 0.1, 0.5 and 0.9, or the few that were selected.
        col, ax
            As in `map`. There is a panel for each place and predictor.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure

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
        effects = effects.expand_dims(sorted(needed - set(effects.dims))).transpose(
            ..., "predictor"
        )
        if levels is not None or effects["quantile"].size > len(COLOURS):
            effects = _select_levels(effects, [0.1, 0.5, 0.9] if levels is None else levels)
        named = np.broadcast(effects["predictor"], effects.coords.get("predictor_units", ""))
        effects = effects.assign_coords(predictor=[describe(n, {"units": u}) for n, u in named])
        panels = Panels.over(
            effects, [DAY_OF_YEAR, "quantile"], ax, col, tallness=0.7, sharey=False
        )
        for axes in panels.axes:
            axes.axhline(0, color=GREY, linewidth=0.8)
        panels.draw_curves(effects.compute(), DAY_OF_YEAR, "quantile")
        panels.label_months(describe("change per unit", effects.attrs))
        return panels.drawn


def rank_members(result: xr.Dataset) -> pd.DataFrame:
    """The mean `DISTANCES` of each member by its name, from the closest to the farthest."""
    members = [dim for dim in result["field_p_value"].dims if dim != "season"]
    if not members:
        raise InputError("there are no members to rank; contrast an ensemble, without pool_members")
    distances = result[list(DISTANCES)].compute()
    shared = distances.where(distances["distance"].notnull().all(members))
    means = shared.mean(set(distances.dims) - set(members)).to_dataframe()[list(DISTANCES)]
    names = [" ".join(map(str, np.atleast_1d(label))) for label in means.index]
    return means.set_axis(names).sort_values("distance")


def _select_result(data: object, method: str, *names: str, whole: bool = False) -> xr.Dataset:
    """These variables of a `method`'s result and their intervals, or the `whole`, on `quantile`."""
    needed = [*names, "lower", "upper", "quantile"]
    if not isinstance(data, xr.Dataset) or not set(needed) <= data.variables.keys():
        raise InputError(f"these are not {method}s; pass the whole result of ds.fpl.{method}()")
    data = data if whole else data[needed]
    return data if "quantile" in data.dims else data.expand_dims("quantile")


def _name_interval(result: xr.Dataset) -> str:
    confidence = result.attrs.get("confidence")
    return "interval" if confidence is None else f"{100 * confidence:g}% interval"


def _select_levels(data: Any, levels: Any) -> Any:
    offered, levels = data["quantile"].to_numpy(), validate_levels(np.atleast_1d(levels))
    matches = np.isclose(levels[:, None], offered)
    if not matches.any(axis=1).all():
        raise InputError(
            f"asked for the levels {listing(levels)}; choose from {listing(offered, 30)}"
        )
    return data.isel(quantile=matches.argmax(axis=1))
