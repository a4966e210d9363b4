"""Maps of stations and of rasters, with a panel for each season or day."""

import math
from collections.abc import Hashable
from typing import Any

import dask
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap
from numpy.typing import NDArray

from xfpl.core import metadata
from xfpl.core.errors import InputError, listing
from xfpl.core.types import Floats
from xfpl.geography import grid
from xfpl.geography.kernels import sphere
from xfpl.geography.stations import station_lonlat
from xfpl.parameters.daily import STEP_DIMENSIONS
from xfpl.plotting import basemap
from xfpl.plotting.basemap import Frame
from xfpl.plotting.colour_scale import ColourScale
from xfpl.plotting.panels import (
    GREY,
    Drawn,
    Panels,
    by_step,
    check_panel_count,
    set_title,
)

# A panel shows no more cells a side, so the rest of a large raster is never read.
_MOST_CELLS_A_SIDE = 1200
_MOST_STIPPLES_A_SIDE = 40
_MARKED = "marked_on_map"


def raster(
    data: xr.Dataset | xr.DataArray,
    var: Hashable,
    stations: xr.Dataset | xr.DataArray | None,
    centred: bool | None,
    ax: Axes | None,
    marked: xr.DataArray | None = None,
) -> Drawn:
    """Draw one variable of a raster, with stipples on the cells that are `marked`."""
    if marked is not None:
        # As a coordinate, it is joined, thinned and ordered with the values.
        data = data.assign_coords({_MARKED: marked.variable})
    data = basemap.prepare_raster(data)
    longest_side = max(data.sizes[dim] for dim in grid.dimensions(data) or ())
    data = basemap.thin(data, math.ceil(longest_side / _MOST_CELLS_A_SIDE))
    frame = Frame.from_dataset(data)
    values = _select_variable(data, var, frame.geometry.dims)
    check_panel_count(values.size // math.prod(frame.geometry.shape), ax)
    values, land = dask.compute(values, basemap.find_land(data, values))
    return RasterMap(frame, land.to_numpy(), list(by_step(values)), ax).show(
        values, stations, centred
    )


def station_map(
    data: xr.Dataset | xr.DataArray,
    var: Hashable,
    centred: bool | None,
    ax: Axes | None,
    marked: xr.DataArray | None = None,
) -> Drawn:
    """Draw one variable of stations as coloured dots, with a point in those that are `marked`."""
    if marked is not None:
        data = data.assign_coords({_MARKED: marked.variable})
    data = metadata.with_places_as_coordinates(data)
    dim, lon, lat = locate_stations(data)
    values = _select_variable(data, var, (dim,))
    check_panel_count(values.size // lon.size, ax)
    values = values.compute()
    middle_lon, middle_lat = sphere.centre(sphere.points(lon, lat)[np.isfinite(lon + lat)])
    lon = (lon - middle_lon + 180) % 360 - 180 + middle_lon
    aspect, layers = basemap.lonlat_aspect(middle_lat), by_step(values)
    height, width = (np.nanmax(axis) - np.nanmin(axis) + 1e-3 for axis in (lat, lon))
    panels = _make_panels(len(layers), ax, aspect * height / width)
    scale = ColourScale.from_values(values, values.to_numpy(), centred, (0, 100))
    for axes, (step, layer) in zip(panels.axes, layers.items(), strict=True):
        missing = layer.isnull().to_numpy()
        axes.plot(lon[missing], lat[missing], "x", color=GREY, markersize=4)
        dots = axes.scatter(
            lon, lat, _dot_size(lon), layer, edgecolors="black", lw=0.4, **scale.options
        )
        if marked is not None:
            chosen = layer[_MARKED].to_numpy()
            _draw_marks(axes, lon[chosen], lat[chosen], _dot_size(lon) / 4)
        axes.set_aspect(aspect)
        set_title(axes, step)
    panels.label(*basemap.LONLAT_LABELS)
    scale.add_key(panels, dots)
    return panels.drawn


def locate_stations(data: xr.Dataset | xr.DataArray) -> tuple[Hashable, Floats, Floats]:
    """The dimension of the stations, and their longitudes and latitudes."""
    lon, lat = station_lonlat(data) or (None, None)
    if lon is None or lat is None or lon.ndim != 1 or lon.dims != lat.dims or lon.isnull().all():
        raise InputError(
            "stations need the coordinates lon and lat, along one dimension; assign them"
        )
    return lon.dims[0], lon.to_numpy().astype(float), lat.to_numpy().astype(float)


class RasterMap:
    """Panels with the sea and the coast, on which one variable after another can be shown.

    Making and arranging the panels takes longer than drawing on them.
    """

    def __init__(
        self, frame: Frame, land: NDArray[np.bool_], steps: list[str], ax: Axes | None = None
    ) -> None:
        self._frame, self._land = frame, land
        self.panels = _make_panels(len(steps), ax, frame.tallness)
        self._shown: list[Artist] = []
        self._key: Colorbar | None = None
        coast = frame.trace_coast(land)
        # A finer grid has a longer coast, which needs a thinner line.
        width = float(np.clip(100 / max(land.shape), 0.2, 0.7))
        for axes, step in zip(self.panels.axes, steps, strict=True):
            axes.plot(*coast, color=basemap.COAST, lw=width, snap=False, in_layout=False, zorder=1)
            axes.set(xlim=np.sort(frame.x[[0, -1]]), ylim=np.sort(frame.y[[0, -1]]))
            axes.set(aspect=frame.aspect, facecolor=basemap.SEA)
            set_title(axes, step)
        self.panels.label(*frame.labels)

    def show(
        self,
        values: xr.DataArray,
        stations: xr.Dataset | xr.DataArray | None,
        centred: bool | None = None,
    ) -> Drawn:
        """Draw values whose last two dimensions are the grid's, in place of the earlier ones."""
        on_land = values.to_numpy()[..., self._land]
        scale = ColourScale.from_values(values, on_land, centred, basemap.SHOWN_PERCENTILES)
        while self._shown:
            self._shown.pop().remove()
        for axes, (step, layer) in zip(self.panels.axes, by_step(values).items(), strict=True):
            image = self._draw_cells(axes, layer.to_numpy(), self._land, scale.options)
            without_value = self._land & ~np.isfinite(layer.to_numpy())
            if without_value.any():
                grey = {"cmap": ListedColormap([basemap.NO_VALUE])}
                self._draw_cells(axes, without_value, without_value, grey)
            if _MARKED in layer.coords:
                self._stipple(axes, layer[_MARKED].to_numpy() & self._land)
            if stations is not None:
                self._draw_stations(axes, stations, values.name, step, scale)
        self._key = scale.add_key(self.panels, image, self._key)
        return self.panels.drawn

    def _draw_cells(
        self, axes: Axes, values: NDArray[Any], shown: NDArray[np.bool_], options: dict[str, Any]
    ) -> Any:
        rows, columns = self._frame.rising
        masked = np.ma.masked_array(values, ~shown)[rows, columns]
        # Several times quicker than pcolormesh, but it wants rising edges.
        image: Any = axes.pcolorfast(self._frame.x[columns], self._frame.y[rows], masked, **options)
        image.set_interpolation_stage("data")
        self._shown.append(image)
        return image

    def _stipple(self, axes: Axes, marked: NDArray[np.bool_]) -> None:
        rows, columns = (
            np.arange(size)[basemap.middles(size, math.ceil(size / _MOST_STIPPLES_A_SIDE))]
            for size in marked.shape
        )
        down, across = np.nonzero(marked[np.ix_(rows, columns)])
        x, y = ((edges[1:] + edges[:-1]) / 2 for edges in (self._frame.x, self._frame.y))
        self._shown.append(_draw_marks(axes, x[columns[across]], y[rows[down]], 4))

    def _draw_stations(
        self,
        axes: Axes,
        stations: xr.Dataset | xr.DataArray,
        name: Hashable,
        step: str,
        scale: ColourScale,
    ) -> None:
        """In the map's own colours if they have its variable, and otherwise as rings."""
        dim, lon, lat = locate_stations(stations)
        own = stations.get(name) if isinstance(stations, xr.Dataset) else stations
        layer = None if own is None or not _fits_on_panels(own, (dim,)) else by_step(own).get(step)
        fill = {"facecolors": "none"} if layer is None else {"c": layer, **scale.options}
        (x, y), size = self._frame.place(lon, lat), _dot_size(lon)
        self._shown += [
            axes.scatter(x, y, 1.7 * size, facecolors="none", edgecolors="white", lw=0.8, zorder=2),
            axes.scatter(x, y, size, edgecolors="black", lw=0.6, zorder=2, **fill),
        ]


def _draw_marks(axes: Axes, x: Floats, y: Floats, size: float) -> Artist:
    return axes.scatter(x, y, size, "black", edgecolors="white", linewidths=0.3, zorder=2)


def _dot_size(places: Floats) -> float:
    return float(np.clip(2500 / places.size, 6, 36))


def _make_panels(count: int, ax: Axes | None, tallness: float) -> Panels:
    tallness = float(np.clip(tallness, 0.25, 2.5))
    columns = 2 if count <= 4 and tallness < 1.3 else 4
    width = 6.0 / max(tallness, 1) if count == 1 else 8.4 / columns
    size = width, width * tallness + 0.3
    return Panels.make(count, ax, columns, size, "compressed", sharex=True, sharey=True)


def _select_variable(
    data: xr.Dataset | xr.DataArray, var: Hashable, dims: tuple[Hashable, ...]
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
    return data.transpose(..., *dims)


def _fits_on_panels(values: xr.DataArray, dims: tuple[Hashable, ...]) -> bool:
    """Whether the values are on `dims`, and on at most one dimension of seasons or days."""
    return any(set(values.dims) - {step} == set(dims) for step in STEP_DIMENSIONS)
