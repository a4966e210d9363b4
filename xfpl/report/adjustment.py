"""The report of `xfpl adjust`: held-out years, the change that was kept, and crossed days."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import pyplot as plt

from xfpl.core.types import Floats
from xfpl.downscaling.evaluation import QUANTITIES, Change, Evaluation, HeldOut, average
from xfpl.plotting.panels import COLOURS, GREY, PALE, Panels, set_title
from xfpl.report.rendering import Table, render_page, render_picture

_MONTHS = "JFMAMJJASOND"


def tabulate_errors(held_out: HeldOut) -> Table:
    """The errors before and after the adjustment, averaged over the months."""
    before, after = held_out.before, held_out.after
    return _tabulate(
        {
            "distance, before": before.distance,
            "distance, after": after.distance,
            "bias, before": before.bias,
            "bias, after": after.bias,
            "1% and 99% quantiles, before": before.tails,
            "1% and 99% quantiles, after": after.tails,
        }
    )


def tabulate_change(change: Change) -> Table:
    """The model's change, and how well it was kept."""
    return _tabulate(
        {
            "mean change in the model": change.model,
            "mean change, adjusted": change.adjusted,
            "difference in monthly means": change.mean_error,
            "difference in 5 to 95% quantiles": change.quantile_error,
        }
    )


def render_report(
    evaluation: Evaluation,
    summary: Sequence[str],
    notes: Sequence[str],
    command: str,
    is_mapped: bool,
) -> str:
    """The page. `summary` says what the result holds."""
    plt.switch_backend("agg")
    held_out, change, parts = evaluation.held_out, evaluation.change, dict[str, object]()
    if held_out:
        lines = {"before": held_out.before.distance, "after": held_out.after.distance}
        parts |= {"errors": tabulate_errors(held_out), "errors_png": _draw(lines, "distance (K)")}
    if change:
        lines = {"model": change.model, "adjusted": change.adjusted}
        parts |= {"changes": tabulate_change(change), "changes_png": _draw(lines, "change (K)")}
    return render_page(
        "adjustment.html",
        evaluation=evaluation,
        summary=summary,
        notes=notes,
        command=command,
        is_mapped=is_mapped,
        **parts,
    )


def _tabulate(rows: Mapping[str, Floats]) -> Table:
    cells = [[name, *(f"{x:z.2f}" for x in average(values, 1))] for name, values in rows.items()]
    return [["in K", *QUANTITIES], *cells]


def _draw(lines: Mapping[str, Floats], label: str) -> bytes:
    """A panel for each quantity, with two named lines on (quantity, month): raw and adjusted."""
    panels = Panels.make(len(QUANTITIES), None, size=(3.0, 2.6), sharey=True)
    styles = ("s--", GREY), ("o-", COLOURS[0])
    entries = {}
    for row, axes in enumerate(panels.axes):
        axes.axhline(0, color=PALE, linewidth=1)
        for (name, values), (marks, colour) in zip(lines.items(), styles, strict=True):
            (entries[name],) = axes.plot(values[row], marks, color=colour, markersize=3)
        axes.set_xticks(np.arange(12), list(_MONTHS))
        set_title(axes, QUANTITIES[row].capitalize())
    panels.label("month", label)
    panels.legend(entries)
    return render_picture(panels.drawn)
