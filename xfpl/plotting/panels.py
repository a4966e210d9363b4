"""What all figures share: panels, colours and labels."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Self

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xfpl.core.calendar import DAY_OF_YEAR, DAYS_PER_YEAR
from xfpl.core.errors import InputError, listing
from xfpl.parameters.daily import STEP_DIMENSIONS
from xfpl.plotting.lettering import plain as plain
from xfpl.plotting.lettering import set_text

Drawn = Axes | Figure

# Okabe and Ito's colours, which colour-blind readers tell apart.
COLOURS = ("#0072B2", "#009E73", "#D55E00", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
GREY, PALE = "#666666", "#C9CED6"

_MOST_PANELS, _LONGEST_TITLE = 48, 28
# Of any year with 365 days.
_NEW_YEAR = datetime(2001, 1, 1)
_UNIT_SYMBOLS = {"degC": "°C", "degF": "°F", "1": ""}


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
        check_panel_count(count, ax)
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


def check_panel_count(count: int, ax: Axes | None) -> None:
    """Refuse a number of panels that a figure, or the user's own axes, cannot hold."""
    if count > (_MOST_PANELS if ax is None else 1):
        room = f"a figure holds {_MOST_PANELS}" if ax is None else "ax is one"
        raise InputError(
            f"that takes {count} panels, and {room}; select fewer stations, seasons, days or "
            "covariates with .sel"
        )
    if not count:
        raise InputError("there is nothing to draw; check the selection")


def set_title(axes: Axes, *parts: object) -> None:
    """Give a panel a title with a line for each part, cutting long ones short."""
    lines = [str(part) for part in parts if part]
    lines = [line if len(line) <= _LONGEST_TITLE else f"{line[:_LONGEST_TITLE]}…" for line in lines]
    set_text(axes.set_title("", fontsize="medium"), "\n".join(lines))


def with_units(text: object, attrs: Mapping[Hashable, Any]) -> str:
    """A label followed by the units in `attrs`, if there are any."""
    symbol = unit_symbol(attrs)
    return f"{text} ({symbol})" if symbol else str(text)


def unit_symbol(attrs: Mapping[Any, Any]) -> str:
    """The units in `attrs` as readers write them. A pure number has none."""
    units = str(attrs.get("units", "1"))
    return _UNIT_SYMBOLS.get(units, units)


def by_season(data: xr.DataArray) -> dict[str, xr.DataArray]:
    """The data of each season, under an empty label if there are no seasons."""
    if "season" in data.dims:
        return {str(part["season"].item()): part for part in data.transpose("season", ...)}
    return {str(data["season"].item()) if "season" in data.coords else "": data}


def by_step(data: xr.DataArray) -> dict[str, xr.DataArray]:
    """The data of each season, day of the year or date, under its name."""
    dim = find_step_dimension(data)
    if dim is None:
        return {"": data}
    parts = list(data.transpose(dim, ...)) if dim in data.dims else [data]
    names = name_steps(data[dim])
    if len(set(names)) < len(names):
        raise InputError(f"the labels of {dim} repeat ({listing(names)}); keep one of each")
    return dict(zip(names, parts, strict=True))


def find_step_dimension(data: xr.Dataset | xr.DataArray) -> str | None:
    """Which of season, dayofyear and time the data are on, or have one selected value of."""
    selected = [name for name in STEP_DIMENSIONS if name in data.coords and not data[name].ndim]
    return next(iter([name for name in STEP_DIMENSIONS if name in data.dims] + selected), None)


def name_steps(labels: xr.DataArray) -> list[str]:
    """Names such as "JJA", "15 Jul" or "2001-07-15" for the labels of seasons or days."""
    values = np.atleast_1d(labels.to_numpy())
    if labels.name == DAY_OF_YEAR and np.isin(values, np.arange(1, DAYS_PER_YEAR + 1)).all():
        dates = (_NEW_YEAR + timedelta(int(day) - 1) for day in values)
        return [f"{date.day} {date:%b}" for date in dates]
    if labels.name == "time" and hasattr(labels, "dt") and values.dtype.kind in "MO":
        days = np.atleast_1d(labels.dt.strftime("%Y-%m-%d")).tolist()
        if len(set(days)) == len(days):
            return days
        return labels.dt.strftime("%Y-%m-%d %H:%M").to_numpy().tolist()
    return [str(value) for value in values]


def pick_colour(position: int, count: int) -> Any:
    """The colour of one series among `count`."""
    if count <= len(COLOURS):
        return COLOURS[position]
    return plt.get_cmap("viridis")(position / (count - 1))
