"""Figures that judge an adjustment, month by month."""

from collections.abc import Mapping

import numpy as np

from xfpl.core.types import Floats
from xfpl.downscaling.evaluation import QUANTITIES
from xfpl.plotting.panels import COLOURS, GREY, PALE, Drawn, Panels, set_title

_MONTHS = "JFMAMJJASOND"


def plot_by_month(lines: Mapping[str, Floats], label: str) -> Drawn:
    """A panel for each quantity, with two named lines on (quantity, month): raw and adjusted."""
    panels = Panels.make(len(QUANTITIES), None, size=(3.0, 2.6), sharey=True)
    styles = ("s--", GREY), ("o-", COLOURS[0])
    entries = {}
    for row, axes in enumerate(panels.axes):
        axes.axhline(0, color=PALE, linewidth=1)
        for (name, values), (marks, colour) in zip(lines.items(), styles, strict=True):
            entries[name] = axes.plot(
                np.arange(12), values[row], marks, color=colour, markersize=3
            )[0]
        axes.set_xticks(np.arange(12), list(_MONTHS))
        set_title(axes, QUANTITIES[row].capitalize())
    panels.label("month", label)
    panels.legend(entries)
    return panels.drawn
