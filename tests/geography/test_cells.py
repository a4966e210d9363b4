"""The quick places of a block's cells, against the projection itself."""

import numpy as np
import pytest
from helpers import lonlat_of, on_grid
from numpy.testing import assert_allclose
from pyproj import Transformer

from xfpl.geography import cells
from xfpl.geography.grid import Grid
from xfpl.geography.kernels import sphere

GRIDS = {
    "a valley": ("EPSG:4326", 10, 46, 1e-4),
    "a continent": ("EPSG:4326", -20, 72, 0.8),
    "the globe, which no polynomial fits": ("EPSG:4326", -180, 80, 4),
    "another datum": ("EPSG:27700", 2e5, 6e5, 3000),
    "around a pole": ("EPSG:3031", -2e6, 1e6, 5e4),
}


@pytest.mark.parametrize("name", GRIDS)
def test_places_are_exact_to_a_centimetre(name):
    raster = on_grid(np.zeros((40, 90)), *GRIDS[name])
    grid, (lon, lat) = Grid.from_dataset(raster), lonlat_of(raster)
    rows, columns = np.arange(3, 40), np.arange(77)
    lon, lat = lon[3:, :77], lat[3:, :77]
    points = cells.point_function(grid)(rows, columns)
    assert_allclose(points, sphere.points(lon, lat, axis=0), rtol=0, atol=1e-5)
    metres = Transformer.from_crs(4326, grid.plane, always_xy=True).transform(lon, lat)
    position = cells.position_function(grid)(rows, columns)
    assert_allclose(position, np.array(metres) / 1000, rtol=0, atol=1e-5)
