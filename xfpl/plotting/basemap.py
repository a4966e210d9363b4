"""What still maps and the map to explore share: the cells shown, the land, and the colours."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap

from xfpl.core import metadata
from xfpl.core.status import Status
from xfpl.core.types import Data, Floats
from xfpl.geography import grid, projection
from xfpl.geography.grid import Grid

# From cream to purple. Lightness alone orders these colours, so colour-blind readers can too. The
# black end of the scale is left out, which keeps the coast and the stations visible.
_SEQUENTIAL = ListedColormap(colormaps["magma"](np.linspace(0.98, 0.2, 256)), "xfpl")
# From purple to orange, since blue land would pass for sea.
DIVERGING = "PuOr_r"
SEA, COAST, NO_VALUE = "#c6e0f0", "#33475b", "#9a9a9a"
# The colours span these percentiles of a raster, so that a few wild cells do not flatten it.
SHOWN_PERCENTILES = (1, 99)
# Above this dissimilarity, cross-validation says nothing of a cell.
MOST_DISSIMILARITY = 1.0
LONLAT_LABELS = "longitude (°E)", "latitude (°N)"

# Nearer the pole than this, a map of longitude and latitude is stretched no further.
_MOST_STRETCHED_LATITUDE = 85


@dataclass(frozen=True)
class Frame:
    """The edges of a grid's cells on the page, where a kilometre is as long either way."""

    geometry: Grid
    x: Floats
    y: Floats
    aspect: float
    labels: tuple[str, str]

    @classmethod
    def from_dataset(cls, data: xr.Dataset | xr.DataArray) -> Self:
        geometry = Grid.from_dataset(data)
        y, x = map(_edges, (geometry.y, geometry.x), geometry.steps)
        crs = geometry.crs
        if crs is None:
            height, widths = geometry.cell_sizes()
            eastward, northward = _directions(geometry)
            x, y = (x if eastward else x[::-1]), (y if northward else y[::-1])
            labels = "along the grid (km)", "across the grid (km)"
            return cls(geometry, x * widths.mean(), y * height, 1.0, labels)
        if crs.is_geographic:
            rotated = "" if projection.is_lonlat(crs) else "rotated "
            labels = rotated + LONLAT_LABELS[0], rotated + LONLAT_LABELS[1]
            return cls(geometry, x - 360 * (x.mean() > 180), y, lonlat_aspect(y.mean()), labels)
        kilometres = crs.axis_info[0].unit_conversion_factor / 1000
        return cls(geometry, x * kilometres, y * kilometres, 1.0, ("easting (km)", "northing (km)"))

    @property
    def tallness(self) -> float:
        """The height of the map on the page, over its width."""
        return float(self.aspect * np.ptp(self.y) / np.ptp(self.x))

    @property
    def rising(self) -> tuple[slice, slice]:
        """What to select of the rows and of the columns for their edges to rise."""
        rows, columns = (slice(None, None, 1 if e[0] < e[-1] else -1) for e in (self.y, self.x))
        return rows, columns

    def place(self, lon: Floats, lat: Floats) -> list[Floats]:
        """The x and y of places on the page, which are NaN beyond the grid."""
        rows, columns = self.geometry.locate(lon, lat)
        return [
            np.interp(position + 0.5, np.arange(edges.size), edges, np.nan, np.nan)
            for position, edges in ((columns, self.x), (rows, self.y))
        ]


def prepare_raster(data: Data) -> Data:
    """A raster in one piece across the seam, with its places as coordinates."""
    data = grid.join_at_seam(metadata.with_places_as_coordinates(data))
    Grid.from_dataset(data)  # refuses what is not a raster
    return data


def thin(data: Data, stride: int) -> Data:
    """Keep the middle cell of each square of `stride` cells a side. The rest are never read."""
    return data.isel({dim: middles(data.sizes[dim], stride) for dim in grid.dimensions(data) or ()})


def middles(size: int, stride: int) -> slice:
    """Every so many of `size` items, with equal margins at both ends."""
    return slice((size - 1) % stride // 2, None, stride)


def find_land(data: xr.Dataset | xr.DataArray, values: xr.DataArray) -> xr.Variable:
    """Which cells are land, by the best evidence in `data`, and otherwise by having `values`."""
    dims = grid.dimensions(data) or ()
    known = data.data_vars if isinstance(data, xr.Dataset) else {}
    if "land" in known:
        land = data["land"].fillna(0) != 0
    elif "status" in known:
        land = data["status"] != Status.NO_DATA.value
    elif "altitude" in known:
        land = data["altitude"].notnull()
    else:
        land = values.notnull()
    return land.variable.any(set(land.dims) - set(dims)).transpose(*dims)


def choose_sequential(attrs: Mapping[Any, Any]) -> Colormap:
    """The colours from low to high. More is darker, but a warmer temperature is brighter."""
    is_temperature = attrs.get("units_metadata") == "temperature: on_scale"
    return _SEQUENTIAL.reversed() if is_temperature else _SEQUENTIAL


def lonlat_aspect(latitude: float) -> float:
    """How much longer a degree of latitude is than a degree of longitude."""
    return 1 / math.cos(math.radians(min(abs(latitude), _MOST_STRETCHED_LATITUDE)))


def _edges(centres: Floats, step: float) -> Floats:
    return np.r_[centres[0] - step / 2, (centres[1:] + centres[:-1]) / 2, centres[-1] + step / 2]


def _directions(geometry: Grid) -> tuple[bool, bool]:
    """Whether the columns run to the right and the rows upward, on a map that is not mirrored."""
    row, column = ((size - 1) // 2 for size in geometry.shape)
    rows = np.array([row, row + 1, row]) % geometry.shape[0]
    columns = np.array([column, column, column + 1]) % geometry.shape[1]
    here, next_row, next_column = geometry.points(rows, columns)
    northward = bool(next_row[2] >= here[2])
    turns_left = bool(np.cross(next_column - here, next_row - here) @ here >= 0)
    return turns_left == northward, northward
