"""What all figures share: panels, colours, and labels that show users' text in any script.

A figure says which dimensions it draws within a panel. `Panels.over` gives a titled panel to each
combination of the others, so that no figure needs to know of seasons, members or periods.
"""

import math
import re
import textwrap
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.typing import NDArray

from xfpl.core.calendar import DAY_OF_YEAR, DAYS_PER_YEAR
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError, listing
from xfpl.core.types import UserData
from xfpl.fitting.trend import PER_DECADE
from xfpl.geography.stations import station_labels
from xfpl.parameters.daily import PLAIN_YEAR, STEP_DIMENSIONS

Drawn = Axes | Figure
AnyAxes = Axes | Sequence[Axes] | NDArray[Any] | None
# The names of a part of some data, such as a station and a season, and its position.
Part = tuple[list[str], dict[Hashable, int]]

# Okabe and Ito's colours, which colour-blind readers tell apart.
COLOURS = ("#0072B2", "#009E73", "#D55E00", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
GREY, PALE = "#666666", "#C9CED6"

_MOST_PANELS, _MOST_COLUMNS, _MOST_IN_LEGEND = 48, 6, 12
_LONGEST_TITLE, _CHARACTERS_PER_INCH = 28, 13
_CURVE = "xfpl curve"  # tells the lines that have taken a colour
# In inches: the width that the panels share, and the least and the most that one of them gets.
_PAGE, _SMALLEST, _LARGEST = 8.7, 2.4, 5.5
# Files of 1.1 spell a decade "(10 year)".
_UNIT_SYMBOLS = {"degC": "°C", "degF": "°F", PER_DECADE: " per decade", "/(10 year)": " per decade"}

# Stands for a character that no font has.
_UNKNOWN = "\ufffd"
_CONTROL_CHARACTER = re.compile(r"(?!\n)[\x00-\x1f\x7f-\x9f]")
_NORMAL_WEIGHT = 400


class Plots:
    """Holds the data for the methods of ``ds.fpl.plot``. Each subject has a subclass."""

    def __init__(self, data: UserData) -> None:
        self._data = data


@dataclass(frozen=True)
class Panels:
    """The axes of a figure, row by row, and the part of the data that each shows."""

    axes: list[Axes]
    figure: Any
    columns: int
    is_users: bool = False
    parts: Sequence[Part] = ()

    @classmethod
    def make(
        cls,
        count: int,
        ax: AnyAxes,
        columns: int = 4,
        size: tuple[float, float] = (2.7, 2.5),
        **options: Any,
    ) -> Self:
        """So many panels of `size` inches in a new figure, or the user's own axes."""
        given = [] if ax is None else np.ravel(np.asarray(ax)).tolist()
        if not all(isinstance(axes, Axes) for axes in given):
            raise InputError("ax holds something other than Axes; pass those of plt.subplots()")
        if not count:
            raise InputError("there is nothing to draw; check the selection")
        if count > (_MOST_PANELS if ax is None else len(given)):
            room = f"a figure holds {_MOST_PANELS}" if ax is None else f"ax has {len(given)}"
            raise InputError(
                f"that takes {count} panels, and {room}; select fewer stations, seasons, days or "
                "members with .sel"
            )
        if given := given[:count]:
            return cls(given, given[0].figure, len({a.get_position(True).x0 for a in given}), True)
        columns = min(columns, count)
        rows = math.ceil(count / columns)
        inches = columns * size[0] + 1.0, rows * size[1] + 0.6
        options = {"layout": "constrained", "figsize": inches} | options
        figure, grid = plt.subplots(rows, columns, squeeze=False, **options)
        for spare in grid.flat[count:]:
            spare.remove()
        for axes in grid.flat[count - columns : count]:
            axes.tick_params(labelbottom=True)
        return cls(list(grid.flat[:count]), figure, columns)

    @classmethod
    def over(
        cls,
        data: UserData,
        within: Collection[Hashable],
        ax: AnyAxes,
        col: Hashable = None,
        col_wrap: int | None = None,
        tallness: float = 0.85,
        **options: Any,
    ) -> Self:
        """A titled panel for each combination of the dimensions that are not drawn `within` one.

        Along a row runs `col`, or else the seasons or days, or else the last dimension.
        """
        dims = [dim for dim in data.dims if dim not in within]
        if col is not None and col not in dims:
            raise InputError(f"col is {col!r}; the panels can be over {listing(dims)}")
        dims.sort(key=lambda dim: (dim == col, dim in STEP_DIMENSIONS))
        sizes = [data.sizes[dim] for dim in dims]
        count = math.prod(sizes)
        columns = _count_columns(sizes, col is not None) if col_wrap is None else col_wrap
        check_count("col_wrap", columns)
        widest = _LARGEST / max(tallness, 1)
        width = float(
            np.clip(_PAGE / max(min(columns, count), count / columns, 1), _SMALLEST, widest)
        )
        options = {"sharex": True, "sharey": True} | options
        panels = cls.make(count, ax, columns, (width, width * tallness + 0.3), **options)
        panels = replace(panels, parts=split(data, dims))
        for axes, (names, _) in zip(panels.axes, panels.parts, strict=True):
            set_title(axes, *names)
        return panels

    def each(self, *data: UserData) -> Iterator[tuple[Any, ...]]:
        """Each panel with its part of all the data."""
        for axes, (_, position) in zip(self.axes, self.parts, strict=True):
            yield axes, *(whole.isel(position, missing_dims="ignore") for whole in data)

    def choose_colours(self, count: int) -> list[Any]:
        """Colours for so many curves, after those that the panels have. Many get ordered ones."""
        drawn = sum(line.get_gid() == _CURVE for line in self.axes[0].lines)
        if count > len(COLOURS):
            return list(plt.get_cmap("viridis")(np.linspace(0, 1, count)))
        return [COLOURS[(drawn + position) % len(COLOURS)] for position in range(count)]

    def draw_curves(self, curves: xr.DataArray, along: str, hue: Hashable, label: str = "") -> None:
        """In each panel a curve for each label of `hue`, named in a legend with those before."""
        names = name_labels(curves, hue) if hue in curves.dims else [""]
        names, colours = [f"{label} {n}".strip() for n in names], self.choose_colours(len(names))
        for axes, part in self.each(curves.transpose(..., along)):
            for row, name, colour in zip(np.atleast_2d(part), names, colours, strict=True):
                axes.plot(part[along], row, color=colour, label=name, gid=_CURVE)
        lines, names = axes.get_legend_handles_labels()
        self.legend(dict(zip(names, lines, strict=True)))

    def add_key(self, coloured: Any, shown: Any, values: xr.DataArray, names: list[str]) -> None:
        """Draw the colours' key, with a point at each end that some `shown` values lie beyond."""
        beyond = (shown < coloured.norm.vmin).any() + 2 * (shown > coloured.norm.vmax).any()
        extend = ("neither", "min", "max", "both")[beyond]
        key = self.figure.colorbar(coloured, ax=self.axes, extend=extend, shrink=0.8, aspect=30)
        set_label(key.ax.yaxis, _describe_colours(values))
        if names:
            edges = coloured.norm.boundaries
            key.set_ticks((edges[1:] + edges[:-1]) / 2, labels=[plain(name) for name in names])
            key.minorticks_off()

    def label_months(self, y: str) -> None:
        """Label panels that run through the days of the year."""
        firsts = 1 + np.flatnonzero(PLAIN_YEAR["time"].dt.day == 1)
        for axes in self.axes:
            axes.set_xticks(firsts[::3], ["Jan", "Apr", "Jul", "Oct"])
            axes.set_xticks(firsts, minor=True)
            axes.set_xlim(1, DAYS_PER_YEAR)
        self.label(None, y)

    def label(self, x: str | None, y: str) -> None:
        """Label the outer axes."""
        for axes in self.axes[-self.columns :] if x else ():
            set_label(axes.xaxis, x)
        for axes in self.axes[:: self.columns]:
            set_label(axes.yaxis, y)

    def legend(self, entries: Mapping[str, Any]) -> None:
        """Name each artist in `entries` by its key, or of many artists an even selection."""
        if not (names := list(entries)[:: math.ceil(len(entries) / _MOST_IN_LEGEND) or 1]):
            return
        shown = [entries[name] for name in names], [plain(name) for name in names]
        if len(self.axes) == 1 or self.is_users:
            legend = self.axes[0].legend(*shown, frameon=False, fontsize="small")
        else:
            columns = 1 + self.figure.get_figwidth() * 10 // (max(map(len, names)) + 12)
            options = {"loc": "outside upper center", "ncols": int(columns)}
            legend = self.figure.legend(*shown, frameon=False, **options)
        if len(names) < len(entries):
            legend.set_title(f"{len(names)} of {len(entries)}")
        for artist, name in zip(legend.get_texts(), names, strict=False):
            set_text(artist, name)

    @property
    def drawn(self) -> Drawn:
        """What a plot returns: its Axes if there is one panel, and otherwise its Figure."""
        return self.axes[0] if len(self.axes) == 1 else self.figure


def _count_columns(sizes: list[int], is_chosen: bool) -> int:
    """The last dimension's own size if that makes a table, and else even rows of up to four."""
    count = max(math.prod(sizes), 1)
    if sizes and 1 < sizes[-1] <= _MOST_COLUMNS and (is_chosen or sizes[-1] < count):
        return sizes[-1]
    return math.ceil(count / math.ceil(count / 4))


def split(data: UserData, dims: Sequence[Hashable]) -> list[Part]:
    """Each combination along `dims`. Its names include a station or a step selected before."""
    station = "station_name" if "station_name" in data.coords else "station"
    selected = [n for n in (station, *STEP_DIMENSIONS) if n in data.coords and not data[n].ndim]
    named = sorted([*selected, *dims], key=lambda name: name in STEP_DIMENSIONS)
    labels = {name: name_labels(data, name) for name in named}
    indices = np.ndindex(*(data.sizes[dim] for dim in dims))
    positions = [dict(zip(dims, index, strict=True)) for index in indices]
    return [([labels[name][at.get(name, 0)] for name in named], at) for at in positions]


def name_labels(data: UserData, dim: Hashable) -> list[str]:
    """Names such as "18700 Blindern", "JJA" or "member 3" for the labels along a dimension."""
    labels = data[dim]
    if "station_name" in data.coords and data["station_name"].dims == (dim,):
        return station_labels(data, dim).tolist()
    if labels.dtype.kind in "fiu" and dim != DAY_OF_YEAR:
        return [describe(f"{dim} {x:.7g}", labels.attrs) for x in labels.to_numpy().flat]
    return name_steps(labels)


def name_steps(labels: xr.DataArray) -> list[str]:
    """Names such as "JJA", "15 Jul" or "2001-07-15" for the labels of seasons or days."""
    values = np.atleast_1d(labels.to_numpy())
    if labels.name == DAY_OF_YEAR and np.isin(values, np.arange(1, DAYS_PER_YEAR + 1)).all():
        return [
            f"{date.day} {date:%b}" for date in PLAIN_YEAR.indexes["time"][values.astype(int) - 1]
        ]
    if values.dtype.kind in "MO" and hasattr(labels, "dt"):
        days = np.atleast_1d(labels.dt.strftime("%Y-%m-%d")).tolist()
        if len(set(days)) == len(days):
            return days
        return labels.dt.strftime("%Y-%m-%d %H:%M").to_numpy().tolist()
    return [str(value) for value in values]


def describe(what: object, attrs: Mapping[Any, Any], variable: Hashable = None) -> str:
    """A label such as "tasmin: median (°C)". By default `attrs` say which variable it is of."""
    variable, symbol = variable or attrs.get("fitted_variable"), unit_symbol(attrs)
    text = ": ".join(str(part) for part in ("DTR" if variable == "dtr" else variable, what) if part)
    return f"{text or 'value'} ({symbol})" if symbol else text or "value"


def _describe_colours(values: xr.DataArray) -> str:
    text = str(values.attrs.get("long_name") or values.name or "")
    for name in ("threshold", "quantile"):
        if name in values.coords and not values[name].ndim:
            number = f"{float(values[name]):g}"
            if name == "threshold":
                text = text.replace("the threshold", f"{number} {unit_symbol(values[name].attrs)}")
            text += "" if number in text else f", at {number}"
    return describe(text, values.attrs)


def unit_symbol(attrs: Mapping[Any, Any]) -> str:
    """The units in `attrs` as readers write them. A pure number has none."""
    units = str(attrs.get("units", ""))
    for spelling, symbol in _UNIT_SYMBOLS.items():
        units = units.replace(spelling, symbol)
    return "" if units == "1" else units.removeprefix("1 ")


def set_title(axes: Axes, *parts: object) -> None:
    """Give a panel a title with a line for each part, cutting long ones short."""
    lines = [str(part) for part in parts if part]
    lines = [line if len(line) <= _LONGEST_TITLE else f"{line[:_LONGEST_TITLE]}…" for line in lines]
    set_text(axes.set_title("", fontsize="medium"), "\n".join(lines))


def set_label(axis: Any, text: object) -> None:
    """Label an axis, in as many lines as its length needs."""
    inches = axis.axes.bbox.size["xy".index(axis.axis_name)] / axis.figure.dpi
    width = max(int(inches * _CHARACTERS_PER_INCH), _LONGEST_TITLE)
    words, bracket, units = str(text).partition(" (")
    lines = textwrap.fill(words + bracket + units.replace(" ", "\0"), width)  # units stay whole
    set_text(axis.label, lines.replace("\0", " "))


def plain(text: object, families: Sequence[str] = ()) -> str:
    """Text that these fonts, or the default ones, can draw, and that is not read as mathematics.

    Prefer `set_text` where there is a Text object, since it also uses the other installed fonts.
    """
    families = families or rcParams["font.family"]
    unknown = _UNKNOWN if _can_draw(families, _UNKNOWN) else "?"
    spaced = _CONTROL_CHARACTER.sub(" ", str(text)).replace("$", r"\$")
    return "".join(each if _can_draw(families, each) else unknown for each in spaced)


def set_text(artist: Text, text: object) -> None:
    """Write users' text, with other installed fonts for characters that the artist's font lacks."""
    text, families = str(text), list(artist.get_fontfamily())
    missing = [character for character in text if not _can_draw(families, character)]
    families += dict.fromkeys(filter(None, map(_find_family, missing)))
    artist.set(text=plain(text, families), fontfamily=families)


def _can_draw(families: Sequence[str], character: str) -> bool:
    return character.isascii() or any(_has_glyph(family, character) for family in families)


def _has_glyph(family: str, character: str) -> bool:
    try:
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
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
