"""Maps of stations and of rasters, with a panel for each season or day."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import dask
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize
from numpy.typing import NDArray

from xfpl.core import metadata
from xfpl.core.errors import InputError, listing
from xfpl.core.types import Floats, UserData
from xfpl.covariates.at_stations import locate_stations
from xfpl.geography import grid
from xfpl.geography.kernels import sphere
from xfpl.parameters.daily import STEP_DIMENSIONS
from xfpl.plotting import basemap
from xfpl.plotting.basemap import Frame
from xfpl.plotting.panels import (
    COLOURS,
    GREY,
    Drawn,
    Panels,
    Plots,
    by_step,
    check_panel_count,
    plain,
    set_text,
    set_title,
    with_units,
)

# A panel shows no more cells a side, so the rest of a large raster is never read.
_MOST_CELLS_A_SIDE = 1200
_MOST_STIPPLES_A_SIDE = 40
# A coordinate of this name is true at the places that get a black dot.
MARKED = "marked_on_map"

_SIGNED = {"e_mu", "e_sigma", "tail_weight", "difference"}
_KNOWN_BY_NAME = {"e_mu", "e_sigma", "dissimilarity"}
# The first flag is the usual one, and gets a calm colour that is not the sea's.
_USUAL_FLAG = "#f4efe1"


class MapPlots(Plots):
    """On values at stations, or on a raster."""

    def stations(
        self, var: Hashable = None, *, centred: bool | None = None, ax: Axes | None = None
    ) -> Drawn:
        """On a statistic of stations, such as a parameter or ``e_mu``: a map for each season.

        A cross marks a station without a value.

        Parameters
        ----------
        var, centred
            As in `map`.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if there is one panel.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes if there is one panel, and otherwise the Figure.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> figure = ds.fpl.fit().fpl.plot.stations("location")
        """
        data = metadata.with_places_as_coordinates(self._data)
        dim, lon, lat = locate_stations(data)
        values = _select_variable(data, var, (dim,), ax).compute()
        middle_lon, middle_lat = sphere.centre(sphere.points(lon, lat)[np.isfinite(lon + lat)])
        lon = (lon - middle_lon + 180) % 360 - 180 + middle_lon
        aspect, layers = basemap.lonlat_aspect(middle_lat), by_step(values)
        height, width = (np.nanmax(axis) - np.nanmin(axis) + 1e-3 for axis in (lat, lon))
        panels = _make_panels(len(layers), ax, aspect * height / width)
        scale = _ColourScale.from_values(values, values.to_numpy(), centred, (0, 100))
        for axes, (step, layer) in zip(panels.axes, layers.items(), strict=True):
            missing = layer.isnull().to_numpy()
            axes.plot(lon[missing], lat[missing], "x", color=GREY, markersize=4)
            dots = axes.scatter(
                lon, lat, _dot_size(lon), layer, edgecolors="black", lw=0.4, **scale.options
            )
            if MARKED in layer.coords:
                chosen = layer[MARKED].to_numpy()
                _draw_marks(axes, lon[chosen], lat[chosen], _dot_size(lon) / 4)
            axes.set_aspect(aspect)
            set_title(axes, step)
        panels.label(*basemap.LONLAT_LABELS)
        scale.add_key(panels, dots)
        return panels.drawn

    def map(
        self,
        var: Hashable = None,
        *,
        stations: xr.Dataset | xr.DataArray | None = None,
        centred: bool | None = None,
        ax: Axes | None = None,
    ) -> Drawn:
        """On a raster: a map for each season, or for each of a few selected days.

        The sea is pale blue, and land without a value is grey.

        Parameters
        ----------
        var : str, optional
            The variable of a Dataset. By default its first, which for parameters is ``location``.
        stations : xarray.Dataset or xarray.DataArray, optional
            Stations to mark. If they have the variable too, it colours them.
        centred : bool, optional
            Use a diverging scale centred on zero. By default if the values have both signs. The
            colours span the 1st to the 99th percentile.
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
        >>> figure = region.truth.fpl.plot.map("location", stations=region.stations)
        """
        data = basemap.prepare_raster(self._data)
        longest_side = max(data.sizes[dim] for dim in grid.dimensions(data) or ())
        data = basemap.thin(data, math.ceil(longest_side / _MOST_CELLS_A_SIDE))
        frame = Frame.from_dataset(data)
        values = _select_variable(data, var, frame.geometry.dims, ax)
        values, land = dask.compute(values, basemap.find_land(data, values))
        on_land, layers = land.to_numpy(), by_step(values)
        panels = _make_panels(len(layers), ax, frame.tallness)
        scale = _ColourScale.from_values(
            values, values.to_numpy()[..., on_land], centred, basemap.SHOWN_PERCENTILES
        )
        coast = frame.trace_coast(on_land)
        for axes, (step, layer) in zip(panels.axes, layers.items(), strict=True):
            _draw_sea(axes, frame, coast)
            image = _draw_cells(axes, frame, layer.to_numpy(), on_land, **scale.options)
            if (blank := on_land & ~np.isfinite(layer.to_numpy())).any():
                _draw_cells(axes, frame, blank, blank, cmap=ListedColormap([basemap.NO_VALUE]))
            if MARKED in layer.coords:
                _stipple(axes, frame, layer[MARKED].to_numpy() & on_land)
            if stations is not None:
                _draw_stations(axes, frame, stations, values.name, step, scale)
            set_title(axes, step)
        panels.label(*frame.labels)
        scale.add_key(panels, image)
        return panels.drawn


def _draw_sea(axes: Axes, frame: Frame, coast: tuple[Floats, Floats]) -> None:
    # A finer grid has a longer coast, which needs a thinner line.
    width = float(np.clip(100 / max(frame.geometry.shape), 0.2, 0.7))
    axes.plot(*coast, color=basemap.COAST, lw=width, snap=False, in_layout=False, zorder=1)
    axes.set(xlim=np.sort(frame.x[[0, -1]]), ylim=np.sort(frame.y[[0, -1]]))
    axes.set(aspect=frame.aspect, facecolor=basemap.SEA)


def _draw_cells(
    axes: Axes, frame: Frame, values: NDArray[Any], shown: NDArray[np.bool_], **options: Any
) -> Any:
    rows, columns = frame.rising
    masked = np.ma.masked_array(values, ~shown)[rows, columns]
    # Several times quicker than pcolormesh, but it wants rising edges.
    image: Any = axes.pcolorfast(frame.x[columns], frame.y[rows], masked, **options)
    image.set_interpolation_stage("data")
    return image


def _stipple(axes: Axes, frame: Frame, marked: NDArray[np.bool_]) -> None:
    rows, columns = (basemap.middles(n, math.ceil(n / _MOST_STIPPLES_A_SIDE)) for n in marked.shape)
    down, across = np.nonzero(marked[rows, columns])
    x, y = ((edges[1:] + edges[:-1]) / 2 for edges in (frame.x, frame.y))
    _draw_marks(axes, x[columns][across], y[rows][down], 4)


def _draw_stations(
    axes: Axes, frame: Frame, stations: UserData, name: Hashable, step: str, scale: _ColourScale
) -> None:
    """In the map's own colours if they have its variable, and otherwise as rings."""
    dim, lon, lat = locate_stations(stations)
    own = stations.get(name) if isinstance(stations, xr.Dataset) else stations
    layer = None if own is None or not _fits_on_panels(own, (dim,)) else by_step(own).get(step)
    fill = {"facecolors": "none"} if layer is None else {"c": layer, **scale.options}
    (x, y), size = frame.place(lon, lat), _dot_size(lon)
    axes.scatter(x, y, 1.7 * size, facecolors="none", edgecolors="white", lw=0.8, zorder=2)
    axes.scatter(x, y, size, edgecolors="black", lw=0.6, zorder=2, **fill)


def _draw_marks(axes: Axes, x: Floats, y: Floats, size: float) -> None:
    axes.scatter(x, y, size, "black", edgecolors="white", linewidths=0.3, zorder=2)


def _dot_size(places: Floats) -> float:
    return float(np.clip(2500 / places.size, 6, 36))


def _make_panels(count: int, ax: Axes | None, tallness: float) -> Panels:
    tallness = float(np.clip(tallness, 0.25, 2.5))
    columns = 2 if count <= 4 and tallness < 1.3 else 4
    width = 6.0 / max(tallness, 1) if count == 1 else 8.4 / columns
    size = width, width * tallness + 0.3
    return Panels.make(count, ax, columns, size, "compressed", sharex=True, sharey=True)


def _select_variable(
    data: xr.Dataset | xr.DataArray, var: Hashable, dims: tuple[Hashable, ...], ax: Axes | None
) -> xr.DataArray:
    if isinstance(data, xr.Dataset):
        var = next(iter(data), None) if var is None else var
        if var not in data:
            raise InputError(f"there is no variable {var!r}; choose from {listing(data)}")
        data = data[var]
    data = data.squeeze([dim for dim in data.dims if data.sizes[dim] == 1 and dim not in dims])
    if not _fits_on_panels(data, dims):
        raise InputError(
            f"{data.name} is on ({listing(data.dims)}), and a map takes ({listing(dims)}) and one "
            f"of {listing(STEP_DIMENSIONS)}; select or reduce the others"
        )
    check_panel_count(math.prod(data.sizes.get(dim, 1) for dim in STEP_DIMENSIONS), ax)
    return data.transpose(..., *dims)


def _fits_on_panels(values: xr.DataArray, dims: tuple[Hashable, ...]) -> bool:
    """Whether the values are on `dims`, and on at most one dimension of seasons or days."""
    return any(set(values.dims) - {step} == set(dims) for step in STEP_DIMENSIONS)


@dataclass(frozen=True)
class _ColourScale:
    """The colours of one variable, which all panels share."""

    colours: Colormap | str
    norm: Normalize
    label: str
    # The ends of the scale that some values lie beyond, as matplotlib names them.
    extend: str = "neither"
    # The meanings of the values, if they are flags.
    names: tuple[str, ...] = ()

    @classmethod
    def from_values(
        cls,
        values: xr.DataArray,
        shown: NDArray[Any],
        centred: bool | None,
        percentiles: tuple[int, int],
    ) -> Self:
        """The colours span `percentiles` of the values that are `shown`."""
        label, known = _describe(values), shown[np.isfinite(shown)]
        if flags := _find_flags(values, known):
            colours = [_USUAL_FLAG, *(COLOURS[i % 5] for i in range(2, len(flags) + 1))]
            numbers = np.array(list(flags), dtype=float)
            norm = BoundaryNorm(np.append(numbers - 0.5, numbers[-1] + 0.5), len(flags))
            return cls(ListedColormap(colours), norm, label, names=tuple(flags.values()))
        low, high = np.percentile(known, percentiles) if known.size else (0.0, 1.0)
        if centred is None and values.name == "dissimilarity":
            centred, low, high = True, 0.0, 2 * basemap.MOST_DISSIMILARITY
        elif centred or (centred is None and (values.name in _SIGNED or low < 0 < high)):
            centred = True
            high = max(-low, high) or 1.0
            low = -high
        beyond = (known < low).any() + 2 * (known > high).any()
        extend = ("neither", "min", "max", "both")[beyond]
        colour_map = basemap.DIVERGING if centred else basemap.choose_sequential(values.attrs)
        return cls(colour_map, Normalize(low, high), label, extend)

    @property
    def options(self) -> dict[str, Any]:
        return {"cmap": self.colours, "norm": self.norm}

    def add_key(self, panels: Panels, coloured: Any) -> None:
        """Draw the key beside the panels."""
        key = panels.figure.colorbar(
            coloured, ax=panels.axes, extend=self.extend, shrink=0.7, aspect=30
        )
        set_text(key.ax.yaxis.label, self.label)
        if isinstance(self.norm, BoundaryNorm):
            middles = (self.norm.boundaries[1:] + self.norm.boundaries[:-1]) / 2
            key.set_ticks(middles, labels=[plain(name) for name in self.names])
            key.minorticks_off()


def _describe(values: xr.DataArray) -> str:
    text = values.name if values.name in _KNOWN_BY_NAME else values.attrs.get("long_name")
    label = with_units(text or values.name or "", values.attrs)
    for name in {"quantile", "threshold"} & values.coords.keys():
        label += f", at {float(values[name]):g}"
    return label


def _find_flags(values: xr.DataArray, known: NDArray[Any]) -> dict[int, str]:
    """The meanings of the flags that occur, if the values are flags."""
    if values.dtype == bool:
        return {0: "no", 1: "yes"}
    named = sorted(metadata.flag_meanings(values).items())
    return {int(flag): name.replace("_", " ") for flag, name in named if flag in known}
