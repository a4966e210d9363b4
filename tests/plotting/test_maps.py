import numpy as np
import pytest
import xarray as xr
from helpers import coast, lonlat_of, nothing_computed, on_grid
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

import xfpl
from xfpl.plotting import basemap


@pytest.fixture(scope="module")
def params(region):
    return region.stations.fpl.fit()


def test_pit_errors_get_a_scale_centred_on_zero(region, params):
    errors = region.stations.fpl.calibration(params.assign(location=params["location"] - 1))
    ax = errors.sel(season="DJF").fpl.plot.stations("e_mu")
    assert ax.collections[0].norm(0) == 0.5
    assert_allclose(ax.get_aspect(), 1 / np.cos(np.radians(params["lat"].mean())), rtol=0.01)


@pytest.mark.parametrize(
    "crs", [("EPSG:4326", 179, 60, 0.05), ("EPSG:32633", 4e5, 67e5, 2000), None]
)
def test_stations_land_on_their_cells(crs):
    dem = on_grid(coast() + np.arange(50) / 100, *(crs or ("EPSG:32633", 4e5, 67e5, 2000)))
    lon, lat = lonlat_of(dem)
    stations = xr.Dataset(
        coords={"lon": ("station", [lon[5, 40]]), "lat": ("station", [lat[5, 40]])}
    )
    if crs is None:
        dem = xr.DataArray(
            dem.values, {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}, ("j", "i")
        )
    ax = dem.fpl.plot.map(stations=stations)
    (x, y), image = ax.collections[-1].get_offsets()[0], ax.images[0]
    left, right, bottom, top = image.get_extent()
    row, column = int(40 * (y - bottom) / (top - bottom)), int(50 * (x - left) / (right - left))
    assert image.get_array()[row, column] == dem.values[5, 40]
    assert row == 34


def test_a_map_of_flags_names_them(region):
    fields = region.truth.copy(deep=True)
    fields["status"][:, 30, 40] = xfpl.Status.NOT_CONVERGED
    figure = fields.fpl.plot.map("status")
    assert [label.get_text() for label in figure.axes[-1].get_yticklabels()] == [
        "good",
        "not converged",
    ]


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    column, height = ax.transData.transform((x, y))
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    return to_hex(pixels[len(pixels) - int(height), int(column)] / 255)


@pytest.mark.parametrize("evidence", ["land", "status", "altitude"])
def test_land_without_a_value_does_not_look_like_sea(evidence):
    dem = on_grid(coast(), "EPSG:32633", 4e5, 67e5, 2000)
    known = {"land": dem > 0, "status": 1 + (dem > 0), "altitude": dem.where(dem > 0)}
    values = dem.where((dem > 0) & (dem["y"] < 668e4))
    ax = xr.Dataset({"value": values, evidence: known[evidence]}).fpl.plot.map()
    sea, without, mapped = (colour_at(ax, *at) for at in [(410, 6690), (490, 6690), (490, 6650)])
    assert (sea, without) == (basemap.SEA, basemap.NO_VALUE)
    assert mapped not in (sea, without)


def test_the_coast_parts_land_from_sea_and_leaves_out_the_border():
    land = np.array([[0, 0, 0, 1], [0, 1, 0, 1], [0, 1, 0, 1]], float)
    ax = on_grid(np.where(land, 1, np.nan), "EPSG:32633", 0, 3000, 1000).fpl.plot.map()
    segments = ax.lines[0].get_xydata().reshape(-1, 3, 2)[:, :2].reshape(-1, 4)
    assert sorted(segments.tolist()) == [[1, 2, 1, 0], [1, 2, 2, 2], [2, 2, 2, 0], [3, 3, 3, 0]]


@pytest.mark.parametrize(
    ("steps", "titles"),
    [
        ({"dayofyear": np.arange(1, 366)}, ["1 Jan", "1 Mar"]),
        ({"time": xr.date_range("2004", periods=99)}, ["2004-01-01", "2004-02-29"]),
        (
            {"time": xr.date_range("2004", periods=99, calendar="360_day")},
            ["2004-01-01", "2004-02-30"],
        ),
    ],
)
def test_a_map_of_selected_days(region, params, steps, titles):
    (dim,) = steps
    fields, own = (
        data.isel(season=0, drop=True).expand_dims(steps) for data in (region.truth, params)
    )
    own["location"] = own["location"] * 0 + xr.DataArray(np.arange(own.sizes[dim]), dims=dim)
    figure = fields.isel({dim: [0, 59]}).fpl.plot.map(stations=own)
    assert [ax.get_title() for ax in figure.axes[:2]] == titles
    assert set(figure.axes[1].collections[-1].get_array()) == {59}
    assert fields.isel({dim: 59}).fpl.plot.map().get_title() == titles[1]
    with nothing_computed(), pytest.raises(xfpl.InputError, match="select fewer"):
        fields.chunk().fpl.plot.map()


def test_a_wider_range_is_darker_and_a_warmer_day_brighter(region):
    for kind, darkens in {"difference": True, "on_scale": False}.items():
        ax = region.dem.assign_attrs(units_metadata=f"temperature: {kind}").fpl.plot.map()
        lowest, highest = ax.images[0].cmap([0.0, 1.0]).sum(axis=1)
        assert (highest < lowest) == darkens


def test_marks_follow_their_cells_across_the_seam():
    dem = on_grid(coast(4, 6) + 1, "EPSG:4326", -3, 60, 1)
    dem = dem.assign_coords(x=dem["x"] % 360).sortby("x")
    is_clear = (dem["y"] > 59) & (dem["x"] == 358.5)
    trends = xr.Dataset({"slope": dem, "lower": is_clear - 0.5, "upper": dem}, {"quantile": 0.5})
    ax = trends.fpl.plot.trend_map()
    assert ax.collections[0].get_offsets().tolist() == [[-1.5, 59.5]]
