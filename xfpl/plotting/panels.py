"""What all figures share: panels, colours, and labels that show users' text in any script."""

import itertools
import math
import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from typing import Any, Self

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

from xfpl.core.calendar import DAY_OF_YEAR, DAYS_PER_YEAR
from xfpl.core.errors import InputError, listing
from xfpl.geography.stations import station_labels
from xfpl.parameters.daily import STEP_DIMENSIONS

Drawn = Axes | Figure

# Okabe and Ito's colours, which colour-blind readers tell apart.
COLOURS = ("#0072B2", "#009E73", "#D55E00", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
GREY, PALE = "#666666", "#C9CED6"

_MOST_PANELS, _LONGEST_TITLE = 48, 28
# Of any year with 365 days.
_NEW_YEAR = datetime(2001, 1, 1)
_UNIT_SYMBOLS = {"degC": "°C", "degF": "°F", "1": ""}

# Stands for a character that no font has.
_UNKNOWN = "\ufffd"
_NORMAL_WEIGHT = 400


class Plots:
    """Holds the data for the methods of ``ds.fpl.plot``. Each subject has a subclass."""

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data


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


def with_units(text: object, attrs: Mapping[Any, Any]) -> str:
    """A label followed by the units in `attrs`, if there are any."""
    symbol = unit_symbol(attrs)
    return f"{text} ({symbol})" if symbol else str(text)


def unit_symbol(attrs: Mapping[Any, Any]) -> str:
    """The units in `attrs` as readers write them. A pure number has none."""
    units = str(attrs.get("units", "1"))
    return _UNIT_SYMBOLS.get(units, units)


def label_values(values: xr.DataArray) -> str:
    """The label of an axis of daily values."""
    return with_units("DTR" if values.name == "dtr" else values.name, values.attrs)


def by_place(
    values: xr.DataArray, others: Sequence[Hashable], ax: Axes | None
) -> list[tuple[str, dict[Hashable, int]]]:
    """The name and the position of each place, whose dimensions are all but `others`."""
    sizes = {dim: size for dim, size in values.sizes.items() if dim not in others}
    check_panel_count(math.prod(sizes.values()), ax)
    labels = [list(station_labels(values, dim)) for dim in sizes]
    if len(sizes) > 1:
        labels = [[f"{dim} {label:.8}" for label in map(str, values[dim].values)] for dim in sizes]
    names = map(", ".join, itertools.product(*labels))
    positions = (dict(zip(sizes, at, strict=True)) for at in np.ndindex(*sizes.values()))
    return list(zip(names, positions, strict=True))


def by_step(data: xr.DataArray) -> dict[str, xr.DataArray]:
    """The data of each season, day of the year or date, under its name."""
    selected = [name for name in STEP_DIMENSIONS if name in data.coords and not data[name].ndim]
    dim = next(iter([name for name in STEP_DIMENSIONS if name in data.dims] + selected), None)
    if dim is None:
        return {"": data}
    parts = list(data.transpose(dim, ...)) if dim in data.dims else [data]
    names = name_steps(data[dim])
    if len(set(names)) < len(names):
        raise InputError(f"the labels of {dim} repeat ({listing(names)}); keep one of each")
    return dict(zip(names, parts, strict=True))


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


def plain(text: object, families: Sequence[str] = ()) -> str:
    """Text that these fonts, or the default ones, can draw, and that is not read as mathematics.

    Prefer `set_text` where there is a Text object, since it also uses the other installed fonts.
    """
    families = families or rcParams["font.family"]
    return "".join(_escape_character(character, families) for character in str(text))


def set_text(artist: Text, text: object) -> None:
    """Write users' text, with other installed fonts for characters that the artist's font lacks."""
    text, families = str(text), list(artist.get_fontfamily())
    missing = [character for character in text if not _can_draw(families, character)]
    families += dict.fromkeys(filter(None, map(_find_family, missing)))
    artist.set(text=plain(text, families), fontfamily=families)


def _escape_character(character: str, families: Sequence[str]) -> str:
    if character == "$":
        return r"\$"
    if character != "\n" and unicodedata.category(character) == "Cc":
        return " "
    if _can_draw(families, character):
        return character
    return _UNKNOWN if _can_draw(families, _UNKNOWN) else "?"


def _can_draw(families: Sequence[str], character: str) -> bool:
    return character.isascii() or any(_has_glyph(family, character) for family in families)


def _has_glyph(family: str, character: str) -> bool:
    try:
        path = font_manager.findfont(FontProperties(family=[family]))
        return font_manager.get_font(path).get_char_index(ord(character)) != 0
    except (OSError, RuntimeError):  # the font's file is damaged
        return False


@cache
def _find_family(character: str) -> str | None:
    """An installed font that has the character."""
    upright = {
        font.name
        for font in font_manager.fontManager.ttflist
        # Matplotlib's "Last Resort" font claims every character, and draws a box.
        if (font.style, font.weight) == ("normal", _NORMAL_WEIGHT) and "Resort" not in font.name
    }
    sans_first = sorted(upright, key=lambda name: ("Sans" not in name, name))
    return next((name for name in sans_first if _has_glyph(name, character)), None)
