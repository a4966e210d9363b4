"""The report of `xfpl adjust`: held-out years, the change that was kept, and crossed days."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt

from xfpl.plotting.panels import COLOURS, GREY, PALE, Panels, set_title
from xfpl.report.rendering import Table, render_page, render_picture

_MONTHS = "JFMAMJJASOND"
_QUANTITIES = ("minimum", "maximum", "range")
_APPROACHES = {"before": "raw", "after": "xfpl"}


def tabulate_errors(errors: xr.Dataset) -> Table:
    """The errors of `Adjustment.validate` before and after, averaged over places and months."""
    titles = {"error": "distance", "bias": "bias", "tail_error": "1% and 99% quantiles"}
    return _tabulate(
        {
            f"{title}, {when}": errors[name].sel(approach=approach)
            for name, title in titles.items()
            for when, approach in _APPROACHES.items()
        }
    )


def tabulate_change(change: xr.Dataset) -> Table:
    """The model's change, and how well it was kept."""
    return _tabulate(
        {
            "mean change in the model": change["model"],
            "mean change, adjusted": change["adjusted"],
            "difference in monthly means": change["mean_error"],
            "difference in 5 to 95% quantiles": change["quantile_error"],
        }
    )


def render_report(
    errors: xr.Dataset | None,
    change: xr.Dataset | None,
    summary: Sequence[str],
    notes: Sequence[str],
    command: str,
    is_mapped: bool,
) -> str:
    """The page. `summary` says what the result holds."""
    plt.switch_backend("agg")
    parts = dict[str, object]()
    if errors:
        lines = {
            when: errors["error"].sel(approach=approach) for when, approach in _APPROACHES.items()
        }
        parts |= {"errors": tabulate_errors(errors), "errors_png": _draw(lines, "distance (K)")}
    if change:
        lines = {name: change[name] for name in ("model", "adjusted")}
        parts |= {"changes": tabulate_change(change), "changes_png": _draw(lines, "change (K)")}
    return render_page(
        "adjustment.html",
        held_out=errors,
        change=change,
        summary=summary,
        notes=notes,
        command=command,
        is_mapped=is_mapped,
        **parts,
    )


def _by_month(values: xr.DataArray) -> xr.DataArray:
    """The mean over the places, on (quantity, month)."""
    return values.mean(set(values.dims) - {"quantity", "month"}).transpose("quantity", "month")


def _tabulate(rows: Mapping[str, xr.DataArray]) -> Table:
    cells = [
        [name, *(f"{x:z.2f}" for x in _by_month(values).mean("month").values)]
        for name, values in rows.items()
    ]
    return [["in K", *_QUANTITIES], *cells]


def _draw(lines: Mapping[str, xr.DataArray], label: str) -> bytes:
    """A panel for each quantity, with two named lines over the months: raw and adjusted."""
    panels = Panels.make(len(_QUANTITIES), None, size=(3.0, 2.6), sharey=True)
    styles = ("s--", GREY), ("o-", COLOURS[0])
    entries = {}
    for row, axes in enumerate(panels.axes):
        axes.axhline(0, color=PALE, linewidth=1)
        for (name, values), (marks, colour) in zip(lines.items(), styles, strict=True):
            (entries[name],) = axes.plot(_by_month(values)[row], marks, color=colour, markersize=3)
        axes.set_xticks(np.arange(12), list(_MONTHS))
        set_title(axes, _QUANTITIES[row].capitalize())
    panels.label("month", label)
    panels.legend(entries)
    return render_picture(panels.drawn)
