"""Maps of stations and of rasters, with a panel for each season."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize

from xfpl.core import metadata
from xfpl.core.errors import InputError, listing
from xfpl.core.status import Status
from xfpl.core.types import Floats
from xfpl.geography import grid, projection
from xfpl.geography.grid import Grid
from xfpl.geography.kernels import sphere
from xfpl.geography.stations import station_lonlat
from xfpl.plotting.panels import (
    COLOURS,
    GREY,
    PALE,
    Drawn,
    Panels,
    by_season,
    plain,
    set_title,
    with_units,
)

# A panel shows no more cells a side, so the rest of a large raster is never read.
_MOST_CELLS_A_SIDE = 1200
# The colours span these percentiles of a raster, so that a few wild cells do not flatten it.
_PERCENTILES = (1, 99)
_SIGNED = {"e_mu", "e_sigma", "tail_weight", "difference"}
_LONLAT_LABELS = "longitude (°E)", "latitude (°N)"


def raster(
    data: xr.Dataset | xr.DataArray,
    var: Hashable,
    stations: xr.Dataset | xr.DataArray | None,
    centred: bool | None,
    ax: Axes | None,
) -> Drawn:
    data = grid.join_at_seam(metadata.with_places_as_coordinates(data))
    dims = Grid.from_dataset(data).dims
    every = {
        dim: slice(None, None, math.ceil(data.sizes[dim] / _MOST_CELLS_A_SIDE)) for dim in dims
    }
    data = data.isel(every)
    frame, values = _Frame.of(Grid.from_dataset(data)), _chosen(data, var, dims).compute()
    has_data = _has_data(data, values)
    unfitted = by_season(values.isnull() & has_data)
    layers = by_season(values.where(has_data))
    panels = _panels(len(layers), ax, frame.aspect * np.ptp(frame.y) / np.ptp(frame.x))
    scale, key = _colour_scale(values, centred, _PERCENTILES, has_data)
    for axes, (season, layer) in zip(panels.axes, layers.items(), strict=True):
        image = frame.draw(axes, layer, **scale)
        if unfitted[season].any():
            holes = unfitted[season].where(unfitted[season])
            frame.draw(axes, holes, cmap=ListedColormap([PALE]))
        axes.set(
            aspect=frame.aspect, xlim=np.sort(frame.x[[0, -1]]), ylim=np.sort(frame.y[[0, -1]])
        )
        if stations is not None:
            _overlay(axes, frame, stations, values.name, season, scale)
        set_title(axes, season)
    panels.label(*frame.labels)
    _add_key(panels, image, key)
    return panels.drawn


def station_map(
    data: xr.Dataset | xr.DataArray, var: Hashable, centred: bool | None, ax: Axes | None
) -> Drawn:
    data = metadata.with_places_as_coordinates(data)
    dim, lon, lat = _located(data)
    values = _chosen(data, var, (dim,)).compute()
    middle = sphere.centre(sphere.points(lon, lat)[np.isfinite(lon + lat)])
    lon = (lon - middle[0] + 180) % 360 - 180 + middle[0]
    aspect, layers = _lonlat_aspect(middle[1]), by_season(values)
    height, width = (np.nanmax(axis) - np.nanmin(axis) + 1e-3 for axis in (lat, lon))
    panels = _panels(len(layers), ax, aspect * height / width)
    scale, key = _colour_scale(values, centred, (0, 100), values.notnull())
    for axes, (season, layer) in zip(panels.axes, layers.items(), strict=True):
        missing = layer.isnull().to_numpy()
        axes.plot(lon[missing], lat[missing], "x", color=GREY, markersize=4)
        dots = axes.scatter(lon, lat, _dot_size(lon), layer, edgecolors="black", lw=0.4, **scale)
        axes.set_aspect(aspect)
        set_title(axes, season)
    panels.label(*_LONLAT_LABELS)
    _add_key(panels, dots, key)
    return panels.drawn


@dataclass(frozen=True)
class _Frame:
    """The edges of a grid's cells on the page, where a kilometre is as long either way."""

    geometry: Grid
    x: Floats
    y: Floats
    aspect: float
    labels: tuple[str, str]

    @classmethod
    def of(cls, geometry: Grid) -> Self:
        y, x = map(_edges, (geometry.y, geometry.x), geometry.steps)
        crs = geometry.crs
        if crs is None:
            height, widths = geometry.cell_sizes()
            lon, lat = geometry.lonlat(np.array([0, -1, 0]), np.array([0, 0, -1]))
            eastward, northward = math.sin(math.radians(lon[2] - lon[0])) >= 0, lat[1] >= lat[0]
            x, y = (x if eastward else x[::-1]), (y if northward else y[::-1])
            labels = "along the grid (km)", "across the grid (km)"
            return cls(geometry, x * widths.mean(), y * height, 1.0, labels)
        if crs.is_geographic:
            turned = "" if projection.is_lonlat(crs) else "rotated "
            labels = turned + _LONLAT_LABELS[0], turned + _LONLAT_LABELS[1]
            return cls(geometry, x - 360 * (x.mean() > 180), y, _lonlat_aspect(y.mean()), labels)
        size = crs.axis_info[0].unit_conversion_factor / 1000
        return cls(geometry, x * size, y * size, 1.0, ("easting (km)", "northing (km)"))

    def draw(self, axes: Axes, layer: xr.DataArray, **scale: Any) -> Any:
        # Several times quicker than pcolormesh, but it wants rising edges.
        down, across = (slice(None, None, 1 if e[0] < e[-1] else -1) for e in (self.y, self.x))
        return axes.pcolorfast(self.x[across], self.y[down], layer.values[down, across], **scale)

    def place(self, lon: Floats, lat: Floats) -> list[Floats]:
        rows, columns = self.geometry.locate(lon, lat)
        return [
            np.interp(position + 0.5, np.arange(edges.size), edges, np.nan, np.nan)
            for position, edges in ((columns, self.x), (rows, self.y))
        ]


def _edges(centres: Floats, step: float) -> Floats:
    return np.r_[centres[0] - step / 2, (centres[1:] + centres[:-1]) / 2, centres[-1] + step / 2]


def _lonlat_aspect(latitude: float) -> float:
    return 1 / math.cos(math.radians(min(abs(latitude), 85)))


def _dot_size(places: Floats) -> float:
    return float(np.clip(2500 / places.size, 6, 36))


def _panels(count: int, ax: Axes | None, tallness: float) -> Panels:
    tallness = float(np.clip(tallness, 0.25, 2.5))
    columns = 2 if count <= 4 and tallness < 1.3 else 4
    width = 6.0 / max(tallness, 1) if count == 1 else 8.4 / columns
    size = width, width * tallness + 0.3
    return Panels.make(count, ax, columns, size, "compressed", sharex=True, sharey=True)


def _chosen(
    data: xr.Dataset | xr.DataArray, var: Hashable, dims: tuple[Hashable, ...]
) -> xr.DataArray:
    if isinstance(data, xr.Dataset):
        var = next(iter(data), None) if var is None else var
        if var not in data:
            raise InputError(f"there is no variable {var!r}; choose from {listing(data)}")
        data = data[var]
    data = data.squeeze([dim for dim in data.dims if data.sizes[dim] == 1 and dim not in dims])
    if set(data.dims) - {"season"} != set(dims):
        raise InputError(
            f"{data.name} is on ({listing(data.dims)}), and a map takes ({listing(dims)}) and "
            "season; select or reduce the others"
        )
    return data.transpose(..., *dims)


def _has_data(data: xr.Dataset | xr.DataArray, values: xr.DataArray) -> xr.DataArray:
    """The cells to draw, which leaves the sea blank even where it has a flag or a count."""
    if isinstance(data, xr.DataArray) or "status" not in data:
        return values.notnull()
    has_data = data["status"].variable.compute() != Status.NO_DATA
    return values.notnull().copy(
        data=has_data.any(set(has_data.dims) - set(values.dims)).set_dims(values.sizes)
    )


def _located(data: xr.Dataset | xr.DataArray) -> tuple[Hashable, Floats, Floats]:
    lon, lat = station_lonlat(data) or (None, None)
    if lon is None or lat is None or lon.ndim != 1 or lon.dims != lat.dims or lon.isnull().all():
        raise InputError(
            "stations need the coordinates lon and lat, along one dimension; assign them"
        )
    return lon.dims[0], lon.to_numpy().astype(float), lat.to_numpy().astype(float)


def _overlay(
    axes: Axes,
    frame: _Frame,
    stations: xr.Dataset | xr.DataArray,
    name: Hashable,
    season: str,
    scale: dict[str, Any],
) -> None:
    """Stations in the map's own colours if they have its variable, and otherwise as rings."""
    dim, lon, lat = _located(stations)
    own = stations.get(name) if isinstance(stations, xr.Dataset) else stations
    layer = None
    if own is not None and set(own.dims) - {"season"} == {dim}:
        layer = by_season(own).get(season)
    fill = {"facecolors": "none"} if layer is None else {"c": layer, **scale}
    x, y = frame.place(lon, lat)
    axes.scatter(x, y, 1.7 * _dot_size(lon), facecolors="none", edgecolors="white", linewidths=0.8)
    axes.scatter(x, y, _dot_size(lon), edgecolors="black", linewidths=0.6, **fill)


def _colour_scale(
    values: xr.DataArray, centred: bool | None, percentiles: tuple[int, int], shown: xr.DataArray
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of the drawing, and those of its colour bar."""
    text = values.name if values.name in ("e_mu", "e_sigma") else values.attrs.get("long_name")
    label = with_units(text or values.name or "", values.attrs)
    for name in {"quantile", "threshold"} & values.coords.keys():
        label += f", at {float(values[name]):g}"
    key: dict[str, Any] = {"label": label}
    known = values.to_numpy()[(shown & np.isfinite(values)).to_numpy()]
    if flags := _flags(values, known):
        colours = [COLOURS[5], *(COLOURS[i % 5] for i in range(2, len(flags) + 1))]
        numbers = np.array(list(flags), dtype=float)
        norm = BoundaryNorm(np.append(numbers - 0.5, numbers[-1] + 0.5), len(flags))
        key |= {"ticks": (norm.boundaries[1:] + norm.boundaries[:-1]) / 2, "names": flags.values()}
        return {"cmap": ListedColormap(colours), "norm": norm}, key
    low, high = np.percentile(known, percentiles) if known.size else (0.0, 1.0)
    if centred is None:
        centred = values.name in _SIGNED or low < 0 < high
    if centred:
        high = max(-low, high) or 1.0
        low = -high
    beyond = (known < low).any() + 2 * (known > high).any()
    key["extend"] = ("neither", "min", "max", "both")[beyond]
    return {"cmap": "RdBu_r" if centred else "viridis", "norm": Normalize(low, high)}, key


def _flags(values: xr.DataArray, known: Floats) -> dict[int, str]:
    """The meanings of the flags that occur, if the values are flags."""
    if values.dtype == bool:
        return {0: "no", 1: "yes"}
    named = sorted(metadata.flag_meanings(values).items())
    return {int(flag): name.replace("_", " ") for flag, name in named if flag in known}


def _add_key(panels: Panels, coloured: Any, key: dict[str, Any]) -> None:
    names, label = key.pop("names", None), plain(key.pop("label"))
    bar = panels.figure.colorbar(
        coloured, ax=panels.axes, shrink=0.7, aspect=30, label=label, **key
    )
    if names is not None:
        bar.set_ticklabels([plain(name) for name in names])
        bar.minorticks_off()
