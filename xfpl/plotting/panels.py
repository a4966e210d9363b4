"""What all figures share: panels, colours and labels."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xfpl.core.errors import InputError
from xfpl.plotting.lettering import plain as plain
from xfpl.plotting.lettering import set_text

Drawn = Axes | Figure

# Okabe and Ito's colours, which colour-blind readers tell apart.
COLOURS = ("#0072B2", "#009E73", "#D55E00", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
GREY, PALE = "#666666", "#C9CED6"

_MOST_PANELS, _LONGEST_TITLE = 48, 28
_UNIT_SYMBOLS = {"degC": "°C", "degF": "°F"}


@dataclass(frozen=True)
class Panels:
    """The axes of a figure, row by row."""

    axes: list[Axes]
    figure: Any
    columns: int

    @classmethod
    def make(
        cls,
        count: int,
        ax: Axes | None,
        columns: int = 4,
        size: tuple[float, float] = (2.7, 2.5),
        layout: str = "constrained",
        **sharing: Any,
    ) -> Self:
        """So many panels of `size` inches in a new figure, or the user's own axes."""
        if count > (_MOST_PANELS if ax is None else 1):
            room = f"a figure holds {_MOST_PANELS}" if ax is None else "ax is one"
            raise InputError(
                f"that takes {count} panels, and {room}; select fewer stations, seasons or "
                "covariates with .sel"
            )
        if not count:
            raise InputError("there is nothing to draw; check the selection")
        if ax is not None:
            return cls([ax], ax.figure, 1)
        columns = min(columns, count)
        rows = math.ceil(count / columns)
        inches = columns * size[0] + 1.0, rows * size[1] + 0.6
        figure, grid = plt.subplots(
            rows, columns, squeeze=False, figsize=inches, layout=layout, **sharing
        )
        for spare in grid.flat[count:]:
            spare.remove()
        for axes in grid.flat[count - columns : count]:
            axes.tick_params(labelbottom=True)
        return cls(list(grid.flat[:count]), figure, columns)

    def label(self, x: str | None, y: str) -> None:
        """Label the outer axes."""
        for axes in self.axes[-self.columns :] if x else ():
            set_text(axes.xaxis.label, x)
        for axes in self.axes[:: self.columns]:
            set_text(axes.yaxis.label, y)

    def legend(self, entries: Mapping[str, Any]) -> None:
        """Name each artist in `entries` by its key."""
        handles, labels = list(entries.values()), [plain(label) for label in entries]
        if len(self.axes) == 1:
            legend = self.axes[0].legend(handles, labels, frameon=False, fontsize="small")
        else:
            options = {"loc": "outside upper center", "ncols": min(len(labels), 6)}
            legend = self.figure.legend(handles, labels, frameon=False, **options)
        for artist, label in zip(legend.get_texts(), entries, strict=False):
            set_text(artist, label)

    @property
    def drawn(self) -> Drawn:
        """What a plot returns: its Axes if there is one panel, and otherwise its Figure."""
        return self.axes[0] if len(self.axes) == 1 else self.figure


def set_title(axes: Axes, *parts: object) -> None:
    """Give a panel a title with a line for each part, cutting long ones short."""
    lines = [str(part) for part in parts if part]
    lines = [line if len(line) <= _LONGEST_TITLE else f"{line[:_LONGEST_TITLE]}…" for line in lines]
    set_text(axes.set_title("", fontsize="medium"), "\n".join(lines))


def with_units(text: object, attrs: Mapping[Hashable, Any]) -> str:
    """A label followed by the units in `attrs`, if there are any."""
    units = str(attrs.get("units", "1"))
    return str(text) if units == "1" else f"{text} ({_UNIT_SYMBOLS.get(units, units)})"


def by_season(data: xr.DataArray) -> dict[str, xr.DataArray]:
    """The data of each season, under an empty label if there are no seasons."""
    if "season" in data.dims:
        return {str(part["season"].item()): part for part in data.transpose("season", ...)}
    return {str(data["season"].item()) if "season" in data.coords else "": data}


def pick_colour(position: int, count: int) -> Any:
    """The colour of one series among `count`."""
    if count <= len(COLOURS):
        return COLOURS[position]
    return plt.get_cmap("viridis")(position / (count - 1))
