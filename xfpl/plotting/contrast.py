"""Figures of a contrast: where two samples differ, at which levels, and which model is closest."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from xfpl.core.errors import InputError
from xfpl.plotting.panels import (
    COLOURS,
    PALE,
    Drawn,
    Panels,
    Plots,
    label_values,
    plain,
    with_units,
)
from xfpl.plotting.time_varying import (
    draw_changes,
    name_interval,
    panels_of_levels,
    validate_result,
)
from xfpl.scoring.contrast import DISTANCES


class ContrastPlots(Plots):
    """On the result of ``ds.fpl.contrast``."""

    def contrast(self, *, ax: Axes | None = None) -> Drawn:
        """On the result of ``ds.fpl.contrast``: the two quantile functions, at its levels.

        The band is the interval of their difference, so they differ where the reference leaves it.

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
        >>> change = ds.sel(time=slice("1996", None)).fpl.contrast(ds.sel(time=slice("1995")))
        >>> len(change.fpl.plot.contrast().axes)
        4
        """
        result = validate_result(self._data, "contrast", "reference", "difference")
        panels, parts = panels_of_levels(result, ["reference", "difference", "lower", "upper"], ax)
        levels = result["quantile"].to_numpy()
        for axes, (reference, *changes) in zip(panels.axes, parts, strict=True):
            middle, lower, upper = reference + changes
            band = axes.fill_between(levels, lower, upper, color=COLOURS[2], alpha=0.3, lw=0)
            (first,) = axes.plot(levels, reference, color=COLOURS[0], linewidth=1.2)
            (second,) = axes.plot(levels, middle, color=COLOURS[2], linewidth=1.2)
        name = result["reference"].attrs.get("fitted_variable")
        panels.label("probability level", label_values(result["reference"].rename(name)))
        panels.legend({"reference": first, "data": second, name_interval(result): band})
        return panels.drawn

    def contrast_map(self, level: float | None = None, *, ax: Axes | None = None) -> Drawn:
        """On the result of ``ds.fpl.contrast``: a map of the differences, for stations or a grid.

        A black dot marks a place whose ``q_value`` is at most 1 − `confidence`.

        Parameters
        ----------
        level, ax
            As in `trend_map`.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            With a panel for each season.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=5, years=10, cells=60).stations
        >>> change = ds.sel(time=slice("1996", None)).fpl.contrast(ds.sel(time=slice("1995")))
        >>> figure = change.fpl.plot.contrast_map(0.95)
        """
        return draw_changes(
            validate_result(self._data, "contrast", "difference"), "difference", level, ax
        )

    def ranking(self, *, ax: Axes | None = None) -> Drawn:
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
        result = validate_result(self._data, "contrast", *DISTANCES, "field_p_value")
        means = rank_members(result)
        panels = Panels.make(1, ax, size=(5.5, 1.2 + 0.3 * len(means)))
        axes, rows = panels.axes[0], np.arange(len(means))
        styles = zip(DISTANCES, "o<>", (COLOURS[6], COLOURS[0], COLOURS[2]), strict=True)
        dots = {
            name.replace("_", " "): axes.scatter(means[name], rows, c=colour, marker=marker)
            for name, marker, colour in styles
        }
        axes.set_yticks(rows, [plain(label) for label in means.index])
        axes.set(xlim=(0, None), ylim=(len(rows) - 0.5, -0.5), axisbelow=True)
        axes.grid(axis="y", color=PALE)
        panels.label(with_units("distance from the reference", result["distance"].attrs), "")
        axes.legend(dots.values(), dots, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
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
