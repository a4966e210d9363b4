"""Maps of stations and of rasters, on plain axes or on cartopy's.

On plain axes a raster is drawn in its own coordinates. On cartopy's axes each pixel shows the cell
that lies below it. That is right for any grid, across any seam, and needs only the axes' CRS.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import dask
import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, CenteredNorm, Colormap, ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from xfpl.core import metadata, units
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError, listing
from xfpl.core.types import Floats, UserData
from xfpl.covariates.at_stations import locate_stations
from xfpl.distribution.options import PARAMETERS
from xfpl.geography import grid, projection
from xfpl.geography.kernels import sphere
from xfpl.geography.stations import station_lonlat
from xfpl.plotting import basemap
from xfpl.plotting.basemap import Frame
from xfpl.plotting.panels import COLOURS, GREY, AnyAxes, Drawn, Panels, Plots, split

# A panel shows no more cells a side, so the rest of a large raster is never read.
_MOST_CELLS_A_SIDE = 1200
_MOST_STIPPLES_A_SIDE = 40
# On cartopy's axes, a raster is as sharp as print needs.
_PIXELS_PER_INCH = 250
# A coordinate of this name is true at the places that get a black dot.
MARKED = "marked_on_map"

_SIGNED = {"e_mu", "e_sigma", "tail_weight", "difference"}
# The first flag is the usual one, and gets a calm colour that is not the sea's.
_USUAL_FLAG = "#f4efe1"


class MapPlots(Plots):
    """On values at stations, or on a raster."""

    def map(
        self,
        var: Hashable = None,
        *,
        stations: xr.Dataset | xr.DataArray | None = None,
        centred: bool | None = None,
        cmap: Colormap | str | None = None,
        vmin: float | None = None,
        vmax: float | None = None,
        levels: int | Sequence[float] | None = None,
        add_colorbar: bool = True,
        col: Hashable = None,
        col_wrap: int | None = None,
        subplot_kws: dict[str, Any] | None = None,
        ax: AnyAxes = None,
    ) -> Drawn:
        """On a raster or on stations: a map for each season, day, member or other label.

        The sea is pale blue, and land without a value is grey. A station without one is a cross.

        Parameters
        ----------
        var : str, optional
            The variable of a Dataset. By default its first, which for parameters is ``location``.
        stations : xarray.Dataset or xarray.DataArray, optional
            Stations to mark. If they have the variable too, it colours them.
        centred : bool, optional
            Use a diverging scale centred on zero. By default if the values have both signs.
        cmap, vmin, vmax, levels, add_colorbar
            As in xarray's plots. By default the colours span a raster's 1st to 99th percentile.
        col, col_wrap
            The dimension that runs along a row of panels, and the most panels in a row.
        subplot_kws : dict, optional
            For new axes, as in ``{"projection": cartopy.crs.Robinson()}``.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw, one for each panel. Set the extent of cartopy's axes before you draw.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes if there is one panel, and otherwise the Figure.

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=12, years=3, cells=60)
        >>> figure = region.truth.fpl.plot.map("location", stations=region.stations, levels=8)
        """
        places = find_places(self._data)
        values = _select_variable(places.data, var, places.dims)
        if col is None and col_wrap is None and places.tallness < 1.3:
            col_wrap = 2 if math.prod(values.shape[: -len(places.dims)]) == 4 else None
        layout = {"layout": "compressed", "subplot_kw": subplot_kws}
        panels = Panels.over(values, places.dims, ax, col, col_wrap, places.tallness, **layout)
        values, shown = dask.compute(values, places.find_shown(values))
        known = np.ma.masked_invalid(values.to_numpy()[..., np.asarray(shown)]).compressed()
        if flags := _find_flags(values, known):
            style = _colour_flags(flags, cmap)
        else:
            style = _colour_numbers(values, known, centred, cmap, vmin, vmax, levels)
        for (axes, layer), (title, _) in zip(panels.each(values), panels.parts, strict=True):
            coloured = places.draw(axes, layer, np.asarray(shown), style)
            if stations is not None:
                _draw_stations(axes, places, stations, values.name, title, style)
        if _find_crs(axes) is None:
            panels.label(*places.labels)
        if add_colorbar:
            panels.add_key(coloured, known, values, list(flags.values()))
        return panels.drawn

    stations = map


def find_places(data: UserData) -> _Cells | _Dots:
    """The places of a raster or of stations, which know how to draw their values."""
    data = metadata.with_places_as_coordinates(data)
    if grid.dimensions(data) is not None:
        return _Cells(data)
    if station_lonlat(data) is None:
        raise InputError(
            f"found no raster and no stations on ({listing(data.dims)}); call a raster's "
            "dimensions y and x, or lat and lon, or give stations a lon and a lat"
        )
    return _Dots(data)


class _Dots:
    """Stations, on plain axes at their longitude and latitude."""

    labels = basemap.LONLAT_LABELS

    def __init__(self, data: UserData) -> None:
        dim, self.lon, self.lat = locate_stations(data)
        self.data, self.dims = data, (dim,)
        points = sphere.points(self.lon, self.lat)[np.isfinite(self.lon + self.lat)]
        self.middle, latitude = sphere.centre(points)
        self.aspect = basemap.lonlat_aspect(latitude)
        width, height = (np.nanmax(x) - np.nanmin(x) + 1e-3 for x in self.place(self.lon, self.lat))
        self.tallness = float(np.clip(self.aspect * height / width, 0.25, 2.5))

    def place(self, lon: Floats, lat: Floats) -> Sequence[Floats]:
        return (lon - self.middle + 180) % 360 - 180 + self.middle, lat

    def find_shown(self, values: xr.DataArray) -> Any:
        return np.isfinite(self.lon + self.lat)

    def draw(self, axes: Axes, layer: xr.DataArray, shown: Any, style: dict[str, Any]) -> Any:
        (x, y), size = _place(axes, self, self.lon, self.lat), _dot_size(self.lon)
        missing = layer.isnull().to_numpy()
        axes.plot(x[missing], y[missing], "x", color=GREY, markersize=4)
        dots = axes.scatter(x, y, size, layer, edgecolors="black", lw=0.4, **style)
        if MARKED in layer.coords:
            _draw_marks(axes, x[layer[MARKED].values], y[layer[MARKED].values], size / 4)
        axes.set_aspect(1 if _find_crs(axes) else self.aspect)
        return dots


class _Cells:
    """A raster, on plain axes in its `Frame`."""

    def __init__(self, data: UserData) -> None:
        data = basemap.prepare_raster(data)
        longest_side = max(data.sizes[dim] for dim in grid.dimensions(data) or ())
        self.data = basemap.thin(data, math.ceil(longest_side / _MOST_CELLS_A_SIDE))
        self.frame = frame = Frame.from_dataset(self.data)
        self.dims, self.labels, self.place = frame.geometry.dims, frame.labels, frame.place
        self.tallness = float(np.clip(frame.tallness, 0.25, 2.5))

    def find_shown(self, values: xr.DataArray) -> Any:
        return basemap.find_land(self.data, values)

    def draw(self, axes: Axes, layer: xr.DataArray, shown: Any, style: dict[str, Any]) -> Any:
        x, y, cells, inside = self._lay_out(axes)
        values, land = layer.to_numpy()[cells].astype(float), shown[cells] & inside
        image = _draw_image(axes, x, y, values, land, **style)
        # The sea is the background of plain axes, and on cartopy's it ends with the raster.
        if (blank := (inside if _find_crs(axes) else land) & ~(land & np.isfinite(values))).any():
            colours = ListedColormap([basemap.SEA, basemap.NO_VALUE])
            _draw_image(axes, x, y, land, blank, cmap=colours, vmin=0, vmax=1)
        # A finer grid has a longer coast, which needs a thinner line.
        width = float(np.clip(100 / max(layer.shape), 0.2, 0.7))
        coast = _trace_coast(x, y, np.where(inside, land, np.nan))
        axes.plot(*coast, color=basemap.COAST, lw=width, snap=False, in_layout=False, zorder=1)
        if MARKED in layer.coords:
            strides = np.ceil(np.divide(land.shape, _MOST_STIPPLES_A_SIDE)).astype(int)
            rows, columns = map(basemap.middles, land.shape, strides)
            down, across = np.nonzero((layer[MARKED].to_numpy()[cells] & land)[rows, columns])
            _draw_marks(axes, _middles(x)[columns][across], _middles(y)[rows][down], 4)
        axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
        return image

    def _lay_out(self, axes: Axes) -> tuple[Floats, Floats, Any, Any]:
        """The rising edges of an image, the cells that it shows, and where it shows any."""
        geometry, crs = self.frame.geometry, _find_crs(axes)
        if crs is None:
            axes.set(aspect=self.frame.aspect, facecolor=basemap.SEA)
            rows, columns = self.frame.rising
            return self.frame.x[columns], self.frame.y[rows], (rows, columns), True
        limits = np.sort([axes.get_xlim(), axes.get_ylim()])
        if axes.get_autoscale_on():
            lonlat = geometry.lonlat(*np.ix_(*map(np.arange, geometry.shape)))
            centres = np.reshape(projection.from_lonlat(crs, *lonlat), (2, -1))
            ends = np.c_[np.fmin.reduce(centres, axis=1), np.fmax.reduce(centres, axis=1)]
            cell = np.hypot(*np.ptp(ends, axis=1)) / max(geometry.shape)
            world = np.array([axes.projection.x_limits, axes.projection.y_limits])  # type: ignore[attr-defined]
            limits = np.clip(ends + np.array([-cell, cell]), world[:, :1], world[:, 1:])
        if not (np.diff(limits) > 0).all():
            raise InputError("the axes' projection does not reach these places; choose another")
        pixels = int(max(axes.bbox.size) / axes.figure.dpi * _PIXELS_PER_INCH)
        x, y = (np.linspace(low, high, pixels + 1) for low, high in limits)
        below = geometry.locate(*projection.to_lonlat(crs, _middles(x), _middles(y)[:, None]))
        return x, y, geometry.nearest(*below), geometry.contains(*below)


def _find_crs(axes: Axes) -> str | None:
    """That of cartopy's axes. Plain axes have none."""
    return getattr(getattr(axes, "projection", None), "srs", None)


def _place(axes: Axes, places: _Cells | _Dots, lon: Floats, lat: Floats) -> Sequence[Floats]:
    crs = _find_crs(axes)
    return places.place(lon, lat) if crs is None else projection.from_lonlat(crs, lon, lat)


def _draw_image(axes: Axes, x: Floats, y: Floats, values: Any, shown: Any, **style: Any) -> Any:
    # Several times quicker than pcolormesh, but it wants rising edges.
    image: Any = axes.pcolorfast(x, y, np.ma.masked_array(values, ~shown), **style)
    image.set_interpolation_stage("data")
    return image


def _trace_coast(x: Floats, y: Floats, land: Floats) -> tuple[Floats, Floats]:
    """The x and y of a broken line along the cell edges that part land from sea."""
    upright, level = (np.argwhere(abs(np.diff(land, axis=axis)) == 1) for axis in (1, 0))
    # Each edge runs between two corners of its cell. The third point becomes the break.
    corners = np.r_[
        upright[:, None] + [[0, 1], [1, 1], [0, 0]], level[:, None] + [[1, 0], [1, 1], [0, 0]]
    ]
    return (x[corners[..., 1]] * [1, 1, np.nan]).ravel(), y[corners[..., 0]].ravel()


def _middles(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def _draw_stations(
    axes: Axes, places: Any, stations: UserData, name: Hashable, title: Any, style: dict[str, Any]
) -> None:
    """In the map's own colours if they have its variable under its title, and else as rings."""
    dim, lon, lat = locate_stations(stations)
    own = stations.get(name) if isinstance(stations, xr.Dataset) else stations
    fill: dict[str, Any] = {"facecolors": "none"}
    if own is not None and dim in own.dims:
        for names, position in split(own, [other for other in own.dims if other != dim]):
            if set(names) == set(title):
                fill = {"c": own.isel(position), **style}
    (x, y), size = _place(axes, places, lon, lat), _dot_size(lon)
    axes.scatter(x, y, 1.7 * size, facecolors="none", edgecolors="white", lw=0.8, zorder=2)
    axes.scatter(x, y, size, edgecolors="black", lw=0.6, zorder=2, **fill)


def _draw_marks(axes: Axes, x: Floats, y: Floats, size: float) -> None:
    axes.scatter(x, y, size, "black", edgecolors="white", linewidths=0.3, zorder=2)


def _dot_size(places: Floats) -> float:
    return float(np.clip(2500 / places.size, 6, 36))


def _select_variable(data: UserData, var: Hashable, dims: tuple[Hashable, ...]) -> xr.DataArray:
    """The variable with the places last. In a Dataset, another may know what all are of."""
    if isinstance(data, xr.Dataset):
        mapped = [name for name, values in data.items() if set(dims) <= set(values.dims)]
        var = next(iter(mapped), None) if var is None else var
        if var not in mapped:
            raise InputError(f"there is no variable {var!r} to map; choose from {listing(mapped)}")
        fitted = {x.attrs.get("fitted_variable") for x in data.values()} - {None}
        data = data[var]
        if len(fitted) == 1 and (var in PARAMETERS or units.is_difference(data.attrs)):
            data = data.assign_attrs(fitted_variable=fitted.pop())
    return data.transpose(..., *dims)


def _colour_flags(flags: dict[Any, str], cmap: Any) -> dict[str, Any]:
    listed = [_USUAL_FLAG, *(COLOURS[i % 5] for i in range(2, len(flags) + 1))]
    colours = colormaps.get_cmap(cmap or ListedColormap(listed))
    edges = np.array([*flags, max(flags) + 1]) - 0.5
    return {"cmap": colours, "norm": BoundaryNorm(edges, colours.N)}


def _find_flags(values: xr.DataArray, known: Floats) -> dict[int, str]:
    """The meanings of the flags that occur, if the values are flags."""
    if values.dtype == bool:
        return {0: "no", 1: "yes"}
    named = sorted(metadata.flag_meanings(values).items())
    return {int(flag): name.replace("_", " ") for flag, name in named if flag in known}


def _colour_numbers(
    values: xr.DataArray, known: Floats, centred: Any, cmap: Any, vmin: Any, vmax: Any, levels: Any
) -> dict[str, Any]:
    """The one scale of all panels."""
    low, high = np.percentile(known, basemap.SHOWN_PERCENTILES) if known.size else (0.0, 1.0)
    if known.size and (low == high or grid.dimensions(values) is None):
        low, high = known.min(), known.max()
    if np.ndim(levels):
        vmin, vmax = min(levels), max(levels)
    middle, is_signed = 0.0, values.name in _SIGNED or (low < 0 < high and vmin != 0)
    if centred is None and values.name == "dissimilarity":
        centred, middle = True, basemap.MOST_DISSIMILARITY
        low, high = 0, 2 * middle
    elif centred := is_signed if centred is None else centred:
        high = abs(vmax or vmin or max(-low, high) or 1.0)
        low = -high
    low, high = low if vmin is None else vmin, high if vmax is None else vmax
    if low > high:
        raise InputError(f"the colours would run from {low:g} down to {high:g}; set vmin < vmax")
    if levels is not None and not np.ndim(levels):
        check_count("levels", levels, most=100)
        levels = MaxNLocator(levels).tick_values(low, high)
        low, high = levels[0], levels[-1]
    if cmap is None and centred:  # of unequal sides, the shorter gets only the paler colours
        shares = CenteredNorm(middle)(np.linspace(low, high, 256))
        cmap = ListedColormap(colormaps[basemap.DIVERGING](shares))
    colours = colormaps.get_cmap(cmap or basemap.choose_sequential(values.attrs))
    norm = Normalize(low, high) if levels is None else BoundaryNorm(np.unique(levels), colours.N)
    return {"cmap": colours, "norm": norm}
