"""DEMs in ESRI's ASCII format."""

import numpy as np
import pyproj
import pytest
from made_up import lines, write

import xfpl
from xfpl.core.errors import InputError

ROWS = ["-9999 10 20.5 30", "-9999 40 50 60", "-9999 70 80 90"]


def ascii_grid(folder, anchor="corner", rows=ROWS):
    half = 500 * (anchor == "center")
    corner = [f"xll{anchor} {500_000 + half}", f"yll{anchor} {6_600_000 + half}"]
    header = ["NCOLS 4", "nrows 3", *corner, "cellsize 1000", "NODATA_value -9999"]
    return write(folder, "dem.asc", lines(*header, *rows))


@pytest.mark.parametrize("anchor", ["corner", "center"])
def test_an_ascii_grid_lies_where_its_header_and_its_prj_say(tmp_path, anchor):
    write(tmp_path, "dem.prj", pyproj.CRS(32633).to_wkt("WKT1_ESRI"))
    with pytest.warns(xfpl.XfplWarning, match="no open sea"):
        raster = xfpl.raster_covariates(ascii_grid(tmp_path, anchor))
    north = raster["altitude"].sel(y=6_602_500, x=[500_500, 501_500, 502_500, 503_500])
    np.testing.assert_array_equal(north, [np.nan, 10, 20.5, 30])
    assert raster.rio.crs.to_epsg() == 32633


def test_an_ascii_grid_without_a_prj_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"dem\.prj"):
        xfpl.raster_covariates(ascii_grid(tmp_path))


def test_an_ascii_grid_that_is_cut_short_is_refused(tmp_path):
    write(tmp_path, "dem.prj", pyproj.CRS(32633).to_wkt("WKT1_ESRI"))
    with pytest.raises(InputError, match="damaged"):
        xfpl.raster_covariates(ascii_grid(tmp_path, rows=ROWS[:2])).compute()
