"""The map to explore and the report, as a reader uses them in Chromium."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import PARAMETERS, as_fpl, coast, lonlat_of, on_grid
from matplotlib.colors import to_rgb

import xfpl
from xfpl.plotting import basemap
from xfpl.report import explorer, overview

UTM = "EPSG:32633", 4e5, 67e5, 2000
HOSTILE = '</script><script>alert(1)</script><!--<img src="x">{{ 7 }}$x_$東京'
# The page rounds the parameters, which may move a value by this share of its last digit.
ROUNDING = 0.1


def assert_shown(shown, expected, rounding=ROUNDING):
    number, last_digit = shown
    assert abs(number - float(expected)) <= (0.5 + rounding) * last_digit


def fields_on(dem):
    """Parameters whose median tells each land cell from its neighbours."""
    median = dem.copy(data=5 + np.arange(dem.size).reshape(dem.shape) % 53 / 5).where(dem > 0)
    five = median, 4.0, 0.3, 0.45, 0.15
    fields = xr.Dataset(dict(zip(PARAMETERS, five, strict=True)))
    fields["location"].attrs["units"] = "K"
    return fields


def test_every_kind_of_distribution_agrees_with_python(read):
    generator, shape = np.random.default_rng(0), (4, 6)
    five = [
        generator.uniform(6, 12, shape),
        generator.uniform(2, 7, shape),
        generator.choice([-1, -0.537, 0, 0.311, 0.853, 1], shape),
        generator.choice([-0.2137, 0, 0.0213, 0.4519, 1.5], shape),
        generator.choice([-0.4, -0.1171, 0, 0.3113, 1.4], shape),
    ]
    fields = xr.Dataset({name: on_grid(v, *UTM) for name, v in zip(PARAMETERS, five, strict=True)})
    reader = read(fields.fpl.explore())
    assert not reader.page.locator("#when").is_visible()
    points = {
        (r, c): reader.point((c + 0.5) / 6, (r + 0.5) / 4, 4 / 6) for r, c in np.ndindex(shape)
    }
    for mode, amount, expected in [
        ("quantile", 99, fields.fpl.quantile(0.99)),
        ("above", 4.5, 365 * fields.fpl.sf(4.5)),
        ("above", 11, 365 * fields.fpl.sf(11)),
        ("above", 15, 365 * fields.fpl.sf(15)),
    ]:
        reader.ask(mode, amount)
        for cell, point in points.items():
            reader.page.mouse.move(*point)
            assert_shown(reader.numbers("#tooltip-value")[0], expected[cell])


def test_a_cell_and_a_station_in_each_season(read, region, raster):
    own = region.stations.fpl.fit(shapes="steady")
    held_out = own.assign(location=own["location"] + 1).isel(station=slice(None, None, -1))
    reader = read(region.truth.fpl.explore(stations=region.stations, held_out=held_out))
    reader.ask("above", 9)
    reader.page.mouse.click(*reader.point(50.5 / 60, 5.5 / 60))
    for season, days in {"MAM": 92, "DJF": 90, "SON": 91}.items():
        reader.choose_step(season)
        cell = as_fpl(region.truth.sel(season=season).isel(y=5, x=50))
        assert_shown(reader.numbers("#answer-value")[0], days * cell.sf(9))
    assert reader.text("#question") == "Days with a range above 9 K in September to November"

    station = own.isel(station=7).sel(season="SON")
    rows, columns = basemap.Frame.from_dataset(raster).geometry.locate(station.lon, station.lat)
    reader.page.mouse.click(*reader.point((columns + 0.5) / 60, (rows + 0.5) / 60))
    assert reader.text("#place") == "8 Simulated 8"
    for column, fit in enumerate([station, held_out.sel(station=8, season="SON")], start=2):
        expected = [*as_fpl(fit).quantile([0.1, 0.5, 0.9]), 91 * as_fpl(fit).sf(9)]
        for row, value in enumerate(expected, start=1):
            cell = f"#numbers tbody tr:nth-child({row}) td:nth-child({column})"
            assert_shown(reader.numbers(cell)[0], value)
    assert f"{int(station['n_obs'])} observed days" in reader.text("#days-counted")

    # On the chart's own scales, the bars and both densities each enclose the same area.
    shapes = [
        reader.page.get_attribute(f"#chart .{s}", "points") for s in ("observed", "fit", "held-out")
    ]
    lines = [np.array([pair.split(",") for pair in shape.split()], float).T for shape in shapes]
    bars, *densities = (np.trapezoid(lines[0][1].max() - y, x) for x, y in lines)
    assert densities == pytest.approx([bars, bars], rel=0.03)


def curvilinear(dem):
    lon, lat = lonlat_of(dem)
    places = {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}
    return xr.DataArray(dem.values, places, ("j", "i"))


def across_the_seam(dem):
    return dem.assign_coords(x=dem["x"] % 360).sortby("x")


@pytest.mark.parametrize(
    ("crs", "arrange"),
    [
        (UTM, lambda data: data.isel(y=slice(None, None, -1)).transpose()),
        (("EPSG:4326", 179.5, -59.2, 0.04), lambda data: data.isel(x=slice(None, None, -1))),
        (("EPSG:4326", -1.5, 60.8, 0.04), across_the_seam),
        (UTM, lambda data: data.map(curvilinear).isel(i=slice(None, None, -1))),
    ],
    ids=["projected", "date line", "seam", "curvilinear"],
)
def test_north_is_up_and_places_are_right_on_any_grid(read, crs, arrange):
    dem = on_grid(coast(), *crs)
    fields, (lon, lat) = xr.broadcast(fields_on(dem))[0], lonlat_of(dem)
    places = {"lon": ("station", [lon[30, 35]]), "lat": ("station", [lat[30, 35]])}
    station = xr.Dataset({name: ("station", [0.5]) for name in PARAMETERS}, places)
    reader = read(arrange(fields).fpl.explore(stations=station.assign_coords(station=["here"])))
    tallness = 0.8 if crs is UTM else 1.6
    reader.page.mouse.click(*reader.point(44.5 / 50, 3.5 / 40, tallness))
    assert reader.place() == pytest.approx(((lon[3, 44] + 180) % 360 - 180, lat[3, 44]), abs=0.006)
    assert_shown(reader.numbers("#answer-value")[0], fields["location"][3, 44])
    reader.page.mouse.click(*reader.point(35.5 / 50, 30.5 / 40, tallness))
    assert reader.text("#place") == "here"

    map_pixels = reader.point(1, 0, tallness)[0] - reader.point(0, 0, tallness)[0]
    bar_pixels = reader.page.locator("#scale-bar").bounding_box()["width"]
    map_kilometres = 100 if crs is UTM else 111.6
    bar_kilometres = reader.numbers("#scale-bar")[0][0]
    assert bar_kilometres / bar_pixels == pytest.approx(map_kilometres / map_pixels, rel=0.02)


def test_sea_land_without_a_prediction_and_dissimilar_cells_differ(read):
    dem = on_grid(coast(), *UTM)
    fields = fields_on(dem).assign(land=dem > 0, dissimilarity=0 * dem + 0.99)
    fields["location"][:10] = np.nan
    fields["location"][10:, 25:] = 5 + np.arange(30)[:, None] // 15
    fields["dissimilarity"][30:] = 1.01
    reader = read(fields.fpl.explore())
    sea, missing, low, high = (
        reader.point(*shares, 0.8) for shares in [(0.05, 0.7), (0.8, 0.1), (0.8, 0.3), (0.8, 0.7)]
    )
    assert [reader.colour(sea), reader.colour(missing)] == [basemap.SEA, basemap.NO_VALUE]
    assert sum(to_rgb(reader.colour(low))) > sum(to_rgb(reader.colour(high)))
    reader.page.mouse.click(*missing)
    assert reader.text("#answer-value") == "no prediction"

    def colours_near(x, y):
        return len({reader.colour((x + shift, y)) for shift in range(7)})

    dissimilar = reader.point(0.8, 0.9, 0.8)
    assert colours_near(*high) == 1 < colours_near(*dissimilar)
    reader.page.uncheck("#mark-dissimilar")
    assert colours_near(*dissimilar) == 1
    reader.page.mouse.click(*dissimilar)
    assert "unlike the stations" in reader.text("#caution")


def test_the_keyboard_does_everything(read, region):
    reader = read(region.truth.fpl.explore(stations=region.stations))
    reader.wait()
    press = reader.page.keyboard.press
    for key in ["Tab", "ArrowRight", "ArrowRight", "Tab", "Tab", "End", "ArrowLeft", "Tab", "Tab"]:
        press(key)
    assert reader.text("#question") == "98% quantile of the range in June to August"

    for key in ["ArrowUp"] * 18 + ["ArrowRight"] * 14 + ["Shift+ArrowDown", "Shift+ArrowLeft"]:
        press(key)
    cell = region.truth.sel(season="JJA").isel(y=1, x=-2)
    assert_shown(reader.numbers("#answer-value")[0], cell.fpl.quantile(0.98))

    whole = reader.text("#scale-bar")
    for key in "+++":
        press(key)
    assert reader.numbers("#scale-bar")[0][0] < float(whole.split()[0])
    press("0")
    assert reader.text("#scale-bar") == whole

    for key in ["Tab"] * 4 + ["ArrowDown"] * 2:
        press(key)
    assert reader.text("#place") == "2 Simulated 2"


def test_zooming_keeps_the_cell_under_the_pointer_and_dragging_takes_it_along(read, region):
    reader = read(region.truth.fpl.explore())
    mouse, (x, y) = reader.page.mouse, reader.point(40.5 / 60, 20.5 / 60)
    mouse.move(x, y)
    hovered, chosen, scale = (reader.text(s) for s in ("#tooltip-place", "#place", "#scale-bar"))
    mouse.wheel(0, -500)
    reader.page.wait_for_selector("#map.zoomed")
    assert (reader.text("#tooltip-place"), reader.text("#scale-bar") != scale) == (hovered, True)
    mouse.down()
    mouse.move(x - 90, y + 70, steps=3)
    mouse.up()
    assert reader.text("#place") == chosen != hovered
    mouse.click(x - 90, y + 70)
    assert reader.text("#place") == hovered


def test_on_a_phone(read, region):
    phone = {"viewport": {"width": 340, "height": 700}, "has_touch": True, "is_mobile": True}
    reader = read(region.truth.fpl.explore(stations=region.stations), **phone)
    reader.page.touchscreen.tap(*reader.point(50.5 / 60, 5.5 / 60))
    assert_shown(reader.numbers("#answer-value")[0], region.truth["location"][0, 5, 50])
    assert reader.page.evaluate("document.documentElement.scrollWidth") <= 340
    assert reader.page.locator("#map").bounding_box()["width"] > 300


def test_every_day_of_an_annual_cycle(read):
    fields = fields_on(on_grid(coast(), *UTM))
    angle = 2 * np.pi * xr.DataArray(np.arange(365) / 365, {"dayofyear": np.arange(1, 366)})
    fields["location"] = fields["location"] + 2 * np.sin(angle) + 0.5 * np.cos(3 * angle + 1)
    fields["right_shape"] = 0.15 + 0.1 * np.sin(2 * angle)
    reader = read(fields.fpl.explore())
    reader.page.mouse.click(*reader.point(44.5 / 50, 3.5 / 40, 0.8))
    reader.ask("above", 13)
    for day, name in {1: "1 Jan", 8: "8 Jan", 100: "10 Apr", 222: "10 Aug", 360: "26 Dec"}.items():
        reader.page.fill("#step", str(day - 1))
        cell = as_fpl(fields.sel(dayofyear=day).isel(y=3, x=44))
        assert reader.text("#question").endswith(f" on {name}")
        assert_shown(reader.numbers("#answer-value")[0], 100 * cell.sf(13))
        assert_shown(reader.numbers("#numbers tr:nth-child(3) td")[0], cell.quantile(0.9))
    assert "interpolates" in reader.text("#notes")


def test_a_large_grid_is_thinned_and_says_so(read, monkeypatch):
    monkeypatch.setattr(overview, "_MOST_CELLS", 300)
    monkeypatch.setattr(explorer, "_FEW_DISTRIBUTIONS", 0)
    fields = fields_on(on_grid(coast(39, 48), *UTM))
    fields["location"][4, 40] = 30_000  # far more than one byte holds
    reader = read(fields.fpl.explore())
    assert "one cell in each square of 3 × 3" in reader.text("#notes")
    for column in (40, 43):
        reader.page.mouse.click(*reader.point((column + 0.5) / 48, 4.5 / 39, 39 / 48))
        assert_shown(reader.numbers("#answer-value")[0], fields["location"][4, column])


def test_in_a_notebook_users_text_stays_text(read, region, tmp_path):
    months = {HOSTILE: [1, 3], "b": [7]}
    stations = region.stations.isel(station=[0]).assign_coords(station_name=("station", [HOSTILE]))
    seasons = stations.fpl.fit(seasons=months, shapes="steady")["season"]
    fields = region.truth.isel(season=[0, 2]).assign_coords(season=seasons)
    shown = fields.assign_attrs(comment=HOSTILE).fpl.explore(stations=stations)._repr_html_()
    (tmp_path / "notebook.html").write_text(f'<meta charset="utf-8">{shown}', "utf-8")
    reader = read(tmp_path / "notebook.html")
    reader.page = reader.page.frames[1]
    reader.page.select_option("#station", index=1)
    assert reader.text("#place") == f"1 {HOSTILE}"
    assert reader.text("#question") == f"Median range in {HOSTILE}"
    assert reader.text("main > .banner") == HOSTILE
    assert (reader.page.locator("script").count(), reader.page.locator("img").count()) == (2, 0)


def test_the_report(read, inputs, run, region):
    names = [f"{HOSTILE} {number}" for number in range(12)]
    stations = region.stations.isel(station=slice(12)).copy(deep=True)
    stations["tasmin"][0] = np.nan
    xfpl.write(stations.assign_coords(station_name=("station", names)), "<i>.nc")
    run("map <i>.nc --dem dem.tif -o maps --seasons none --model spatial")
    reader = read(Path("maps/report.html"))
    page, fields = reader.page, xr.load_dataset("maps/fields.nc")
    page.mouse.click(*reader.point(50.5 / 60, 5.5 / 60))
    assert_shown(reader.numbers("#answer-value")[0], fields["location"][5, 50])
    page.select_option("#station", index=1)
    assert reader.text("#place") == f"2 {names[1]}"
    assert reader.text("#numbers thead") == "own fitheld out"
    assert f"1 {names[0]}" in reader.text("main > ul") and "read <i>.nc" in reader.text("main > ul")
    assert page.locator("script").count() == 2
    share = float((fields["dissimilarity"] > 1).sum() / fields["location"].count())
    assert reader.text("tr:has-text('dissimilarity above 1') td") == f"{share:.1%}"
    assert "extrapolated" not in reader.text("main").replace(reader.text("#map-data"), "")

    page.emulate_media(media="print")
    without_scripts = read(Path("maps/report.html"), java_script_enabled=False).page
    for still in (page, without_scripts):
        assert not still.locator("#explorer").is_visible()
        assert still.get_by_alt_text("Median", exact=True).bounding_box()["height"] > 300
        assert still.locator("img").count() == len(list(Path("maps").glob("*.png"))) == 10
