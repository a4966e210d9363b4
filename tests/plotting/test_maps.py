import matplotlib.pyplot as plt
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
    upright = [[x, y, x, y + 1] for x, height in [(1, 2), (2, 2), (3, 3)] for y in range(height)]
    assert sorted(segments.tolist()) == sorted([*upright, [1, 2, 2, 2]])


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


PROJECTIONS = {
    "AlbersEqualArea": (135, -25, 0, 0, (-18, -36)),
    "RotatedPole": (300, 50),
    "PlateCarree": (180,),
    "Orthographic": (100, -10),
}


def patchwork(kind):
    """A raster in Australia with another value in each cell, and the cells' lon and lat."""
    values = np.arange(30.0).reshape(5, 6)
    rotated = "+proj=ob_tran +o_proj=longlat +o_lat_p=60 +lon_0=130 +o_lon_p=0 +R=6371000"
    crs = {"lonlat": ("EPSG:4326", 120, -15, 4), "rotated": (rotated, -9, -45, 3)}
    raster = on_grid(values, *crs.get(kind, ("EPSG:3577", -1e6, -2e6, 3e5)))
    lon, lat = lonlat_of(raster)
    if kind == "curvilinear":
        raster = xr.DataArray(
            values, {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}, ("j", "i")
        )
    return raster, lon.ravel(), lat.ravel()


def assert_cells_in_place(ax, values, lon, lat):
    """The picture has each value's colour where cartopy itself puts its place."""
    geodetic = pytest.importorskip("cartopy.crs").Geodetic()
    points = ax.projection.transform_points(geodetic, lon, lat)[:, :2]
    ax.figure.canvas.draw()
    columns, heights = ax.transData.transform(points).astype(int).T
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    assert_allclose(pixels[heights, columns], ax.images[0].to_rgba(values, bytes=True), atol=1)
    return points


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *zip(["lonlat", "projected", "rotated", "curvilinear"], PROJECTIONS, strict=True),
        ("rotated", "AlbersEqualArea"),
        ("projected", "PlateCarree"),
    ],
)
def test_rasters_and_stations_on_cartopy_axes(kind, name):
    projection = getattr(pytest.importorskip("cartopy.crs"), name)(*PROJECTIONS[name])
    raster, lon, lat = patchwork(kind)
    axes = plt.subplots(3, figsize=(3, 6), subplot_kw={"projection": projection})[1]
    raster.fpl.plot.map(ax=axes[0], add_colorbar=False)
    points = assert_cells_in_place(axes[0], raster.values.ravel(), lon, lat)
    assert np.ptp(axes[0].get_xlim()) < 2 * np.ptp(points[:, 0])
    stations = xr.DataArray(lon, {"lon": ("station", lon), "lat": ("station", lat)}, "station")
    raster.fpl.plot.map(ax=axes[1], stations=stations)
    stations.fpl.plot.stations(ax=axes[2])
    for ax in axes[1:]:
        assert_allclose(ax.collections[-1].get_offsets(), points, rtol=1e-6)
        assert ax.get_xlim()[0] < points[:, 0].min() < points[:, 0].max() < ax.get_xlim()[1]


def test_a_global_grid_has_no_seam_and_the_users_extent_stays():
    ccrs = pytest.importorskip("cartopy.crs")
    world = on_grid(np.arange(72.0).reshape(6, 12), "EPSG:4326", -15, 90, 30)
    ax = world.fpl.plot.map(subplot_kws={"projection": ccrs.Robinson()})
    assert_cells_in_place(
        ax, np.array([30, 30, 24, 35]), np.array([175, -175, -5, -20]), np.full(4, 10)
    )
    ax = plt.figure().add_subplot(projection=ccrs.PlateCarree())
    ax.set_extent([-40, 40, 0, 50], ax.projection)
    assert_allclose(world.fpl.plot.map(ax=ax).get_extent(), [-40, 40, 0, 50])
    for far in (ccrs.Orthographic(-45, 25), ccrs.OSGB()):
        with pytest.raises(xfpl.InputError, match="does not reach"):
            patchwork("lonlat")[0].fpl.plot.map(subplot_kws={"projection": far})


def test_trends_and_their_marks_on_cartopy_axes():
    projection = pytest.importorskip("cartopy.crs").AlbersEqualArea(*PROJECTIONS["AlbersEqualArea"])
    slope, *_ = patchwork("lonlat")
    trends = xr.Dataset(
        {"slope": slope, "lower": (slope == 7) - 0.5, "upper": slope}, {"quantile": 0.5}
    )
    ax = trends.fpl.plot.trend_map(subplot_kws={"projection": projection})
    x, y = ax.collections[0].get_offsets().data.T
    lon, lat, _ = projection.as_geodetic().transform_points(projection, x, y).T
    assert lon.size and abs(lon - 126).max() < 2.05 and abs(lat + 21).max() < 2.05


@pytest.fixture
def frost():
    days = on_grid(coast(4, 6) + 1, "EPSG:32633", 4e5, 67e5, 2000)
    factors = xr.DataArray(
        [[1, 2, 3], [4, 5, 6]], {"member": ["a", "b"], "period": [2030, 2060, 2090]}
    )
    return xr.Dataset({"frost_days": (factors * days).assign_attrs(long_name="frost days")})


@pytest.mark.parametrize(("col", "shape"), [("member", (3, 2)), ("period", (2, 3))])
def test_col_runs_along_the_rows(frost, col, shape):
    *maps, key = frost.fpl.plot.map(col=col).axes
    assert maps[0].get_subplotspec().get_geometry()[:2] == shape
    (ax,) = (ax for ax in maps if set(ax.get_title().split("\n")) == {"b", "period 2030"})
    assert_allclose(ax.images[0].get_array()[::-1], frost["frost_days"][1, 0])
    assert len({ax.images[0].get_clim() for ax in maps}) == 1
    assert key.get_ylabel() == "frost days"


def test_the_colours_take_xarrays_options(frost):
    figure, axes = plt.subplots(2, 3)
    assert frost.fpl.plot.map(ax=axes, cmap="Blues", vmin=5, vmax=9, add_colorbar=False) is figure
    image = axes[1, 2].images[0]
    assert (image.cmap.name, image.get_clim(), len(figure.axes)) == ("Blues", (5, 9), 6)
    assert [bool(ax.get_ylabel()) for ax in axes.flat] == [True, False, False] * 2
    one = frost.isel(member=0, period=0)
    image = one.fpl.plot.map(levels=[0, 10, 30, 40]).images[0]
    assert image.to_rgba(11) == image.to_rgba(29) != image.to_rgba(31)
    assert image.colorbar.extend == "max"
    stepped = one.fpl.plot.map(levels=4, vmin=0, vmax=80).images[0]
    assert_allclose(stepped.norm.boundaries, [0, 20, 40, 60, 80])


def test_colours_do_not_mislead(frost):
    days = frost["frost_days"][0, 0]
    image = (days - 30).fpl.plot.map(vmin=-10, vmax=50).images[0]
    assert_allclose(image.to_rgba(0), plt.get_cmap(basemap.DIVERGING)(0.5), atol=0.02)
    rare = on_grid(np.pad([[3.0]], 10), "EPSG:32633", 4e5, 67e5, 2000)
    assert rare.fpl.plot.map().images[0].get_clim() == (0, 3)


def test_the_key_names_the_variable(region):
    fit = region.stations.fpl.fit("tasmin", seasons=None)
    for values, label in [
        (fit[["scale", "location"]], "tasmin: interquartile range (°C)"),
        (fit.fpl.quantile(0.05), "tasmin: quantile, at 0.05 (°C)"),
        (fit.fpl.exceedance_days(0, below=True), "expected number of days below 0 °C"),
    ]:
        assert values.fpl.plot.map().figure.axes[-1].get_ylabel().replace("\n", " ") == label
