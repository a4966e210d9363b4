"""The map to explore and the report, as a reader uses them in Chromium and in Firefox."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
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
        reader.choose_step({"MAM": "Mar–May", "DJF": "Dec–Feb", "SON": "Sep–Nov"}[season])
        cell = as_fpl(region.truth.sel(season=season).isel(y=5, x=50))
        assert_shown(reader.numbers("#answer-value")[0], days * cell.sf(9))
    assert reader.text("#question") == "Days with a range above 9 K in September to November"

    station = own.isel(station=7).sel(season="SON")
    rows, columns = basemap.Frame.from_dataset(raster).geometry.locate(station.lon, station.lat)
    reader.page.mouse.click(*reader.point((columns + 0.5) / 60, (rows + 0.5) / 60))
    assert reader.text("#place") == "8 Simulated 8"
    mapped = region.truth.sel(season="SON").isel(y=round(float(rows)), x=round(float(columns)))
    fits = {"mapped": mapped, "own-fit": station, "left-out": held_out.sel(station=8, season="SON")}
    for column, (source, fit) in enumerate(fits.items(), start=2):
        assert_shown(reader.reading(source), 91 * as_fpl(fit).sf(9))
        for row, value in enumerate(as_fpl(fit).quantile([0.1, 0.5, 0.9]), start=1):
            cell = f"#numbers tbody tr:nth-child({row}) td:nth-child({column})"
            assert_shown(reader.numbers(cell)[0], value)
    days = region.stations.isel(station=7).groupby("time.season")["SON"].astype(float)
    ranges = (days["tasmax"] - days["tasmin"]).round(1).dropna("time")
    assert_shown(reader.reading("observed"), 91 * (ranges > 9).mean(), rounding=0)
    assert f"its {ranges.size} days" in reader.text("#readings .observed")
    assert reader.text("#where").endswith(f"W, {station['alt']:.0f} m")
    # On the chart's own scales, the bars and both densities each enclose the same area.
    shapes = [reader.page.get_attribute(f"#chart .{s}", "points") for s in ("observed", *fits)]
    lines = [np.array([pair.split(",") for pair in shape.split()], float).T for shape in shapes]
    bars, *densities = (np.trapezoid(lines[0][1].max() - y, x) for x, y in lines)
    assert densities == pytest.approx([bars] * 3, rel=0.03)


def test_a_poor_map_does_not_pass_for_the_station(read, region, monkeypatch):
    monkeypatch.setattr(overview, "_MOST_NUMBERS", 5000)
    fields = fields_on(region.dem)
    shore = int(np.argmax(region.dem[10].values > 0))
    lon, lat = lonlat_of(region.dem)
    cells = [10, 40], [shore - 1, 44]
    places = {"lon": ("station", [*lon[cells], 0]), "lat": ("station", [*lat[cells], 0])}
    own = xr.Dataset({name: ("station", [0.5] * 3) for name in PARAMETERS}, places)
    own = own.assign_coords(station=["Fyr på Ørland", "Oslo - Blindern", "Far away"])
    reader = read(fields.fpl.explore(stations=own))
    assert "2 × 2" in reader.text("#notes")
    for typed, cell in {"PA ORL": (10, shore), "linde": (40, 44)}.items():
        reader.search(typed)
        assert_shown(reader.numbers("#answer-value")[0], fields["location"][cell])
        assert reader.text("#answer-source") == "mapped"
    reader.page.mouse.move(*reader.point(45 / 60, 41 / 60))
    assert reader.text("#tooltip-value") == f"{fields['location'][40, 44]:.1f} K mapped"
    assert reader.text("#tooltip-other") == "0.5 K own fit"
    reader.search("far")
    assert (reader.text("#answer-value"), reader.text("#answer-source")) == ("0.5 K", "own fit")


def test_the_reader_can_tell_where_a_place_is(read):
    dem = on_grid(np.full((40, 50), 100.0), "EPSG:4326", -3.48, -59.22, 0.04)
    dem[20:25, 20:25], dem[:, :3] = 900, 0
    fields = fields_on(dem).assign(altitude=dem, land=dem > 0, location=0 * dem + 5)
    reader = read(fields.fpl.explore())
    lon, lat = (float(values[22, 23]) for values in lonlat_of(dem))
    for typed in (f"{lat:.2f} {lon:.2f}".replace(".", ","), f"{-lon:.2f}°W, {-lat:.2f} s"):
        reader.page.mouse.click(*reader.point(0.03, 0.5, 1.6))
        assert (reader.text("#answer-value"), reader.text("#numbers")) == ("sea, or no data", "")
        reader.search(typed)
        assert reader.place() == pytest.approx((lon, lat), abs=0.006)
        assert reader.text("#where") == "900 m above the sea"
    reader.search("60, 10")
    assert reader.text("#search-remark") == "60.00°N, 10.00°E is beyond this map."

    def lightness(column, row):
        x, y = reader.point(column / 50, row / 40, 1.6)
        return min(sum(to_rgb(reader.colour((x + shift, y)))) for shift in (-1, 0, 1))

    flat, two_west = lightness(30.5, 33.5), 0.5 + (-2 - float(dem["x"][0])) / 0.04
    assert lightness(19.5, 21.5) > flat > lightness(25.5, 21.5)
    assert lightness(two_west, 33.5) < flat
    reader.page.uncheck("#show-relief")
    reader.page.uncheck("#show-graticule")
    assert lightness(25.5, 21.5) == lightness(two_west, 33.5) == flat


def test_the_key_tells_of_cells_beyond_its_end(read):
    fields = fields_on(on_grid(coast(), *UTM))
    fields["location"][4, 40] = 31
    reader = read(fields.fpl.explore())
    assert reader.text("#reach") == "This map runs from 5.0 to 31.0 K."
    assert reader.page.get_attribute("#ramp", "class") == "goes-higher"


def test_a_level_out_of_range_is_named_and_the_address_keeps_the_view(read, region):
    shown = region.truth.fpl.explore(stations=region.stations)
    reader = read(shown, "#step=99&mode=x&amount=y&station=-1&cell=1e9_2&view=a")
    assert reader.text("#question") == "Median range in December to February"
    reader.type("#amount", "100")
    assert reader.text("#question").startswith("99% quantile")
    assert "from 1 to 99%" in reader.text("#refusal")

    reader.ask("above", 12.5)
    reader.choose_step("Jun–Aug")
    reader.page.click("#zoom-in")
    reader.search("ted 17")
    parts = "#question", "#place", "#answer", "#scale-bar"
    before = [reader.text(part) for part in parts], reader.colour(reader.point(0.6, 0.4))
    reader.page.locator("html").evaluate(
        """async () => {
          while (!location.hash.includes("station=16")) await new Promise(requestAnimationFrame);
        }"""
    )
    again = read(shown, reader.page.evaluate("location.hash"))
    assert ([again.text(part) for part in parts], again.colour(again.point(0.6, 0.4))) == before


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
    fields["most_unlike"] = (0 * dem + 2).astype("i1").assign_attrs(flag_meanings="none a sea_wind")
    reader = read(fields.fpl.explore())
    reader.page.uncheck("#show-graticule")
    sea, missing, low, high = (
        reader.point(*shares, 0.8) for shares in [(0.05, 0.7), (0.8, 0.1), (0.8, 0.3), (0.8, 0.7)]
    )
    assert [reader.colour(sea), reader.colour(missing)] == [basemap.SEA, basemap.NO_VALUE]
    assert sum(to_rgb(reader.colour(low))) > sum(to_rgb(reader.colour(high)))
    reader.page.mouse.click(*missing)
    assert reader.text("#answer-value") == "no prediction"

    def colours_near(x, y):
        return len({reader.colour((x + shift, y)) for shift in range(7)})

    assert colours_near(*high) == 1 < colours_near(*reader.point(0.8, 0.9, 0.8))
    reader.page.uncheck("#mark-dissimilar")
    dissimilar = reader.point(0.8, 0.9, 0.8)
    assert colours_near(*dissimilar) == 1
    reader.page.mouse.click(*dissimilar)
    for warning in ("#caution", "#tooltip-caution"):
        assert "unlike the stations, most of all in sea wind" in reader.text(warning)
    share = 100 * (dem[30:] > 0).sum() / (dem > 0).sum()
    assert_shown(reader.numbers("#share-dissimilar")[0], share)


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

    for key in ["Tab"] * 5 + ["2", "Tab", "Enter"]:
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


@pytest.mark.usefixtures("chromium_only")
def test_on_a_phone(read, region):
    phone = {"viewport": {"width": 340, "height": 700}, "has_touch": True, "is_mobile": True}
    reader = read(region.truth.fpl.explore(stations=region.stations), **phone)
    reader.page.touchscreen.tap(*reader.point(50.5 / 60, 5.5 / 60))
    assert_shown(reader.numbers("#answer-value")[0], region.truth["location"][0, 5, 50])
    assert reader.text("#tooltip-value") == reader.text("#answer-value")
    box = reader.page.locator("#tooltip").bounding_box()
    assert 0 <= box["x"] <= 340 - box["width"] and 0 <= box["y"] <= 700 - box["height"]
    station = region.stations.isel(station=7)
    row, column = basemap.Frame.from_dataset(region.dem).geometry.locate(station.lon, station.lat)
    x, y = reader.point((column + 0.5) / 60, (row + 0.5) / 60)
    reader.page.touchscreen.tap(x, y + 12)
    assert reader.text("#tooltip-place") == "8 Simulated 8"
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
    for button, name in [("#step-on", "27 Dec"), ("#step-back", "26 Dec")]:
        reader.page.click(button)
        assert reader.text("#step-name") == name
    assert "interpolates" in reader.text("#notes")


def test_a_large_grid_is_thinned_and_says_so(read, monkeypatch):
    monkeypatch.setattr(overview, "_MOST_NUMBERS", 1500)
    monkeypatch.setattr(explorer, "_FEW_NUMBERS", 0)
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
    reader.search("alert")
    assert reader.text("#place") == f"1 {HOSTILE}"
    assert reader.text("#question") == f"Median range in {HOSTILE}"
    assert reader.text("main > .banner") == HOSTILE
    assert (reader.page.locator("script").count(), reader.page.locator("img").count()) == (2, 0)


@pytest.mark.usefixtures("chromium_only")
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
    assert reader.text("#where") == f"{region.dem[5, 50]:.0f} m above the sea"
    reader.search("東京")
    assert reader.text("#place") == f"2 {names[1]}"
    assert reader.text("#numbers thead") == "mappedown fitleft out"
    assert f"1 {names[0]}" in reader.text("main > ul") and "read <i>.nc" in reader.text("main > ul")
    assert page.locator("script").count() == 2
    share = float((fields["dissimilarity"] > 1).sum() / fields["location"].count())
    assert reader.text("tr:has-text('unlike the stations') td") == f"{share:.1%}"
    assert "extrapolated" not in reader.text("main").replace(reader.text("#map-data"), "")

    crps = pd.read_csv("maps/scores.csv").pivot_table("crps", "station", "model")
    worst = (crps["spatial"] - crps["own fit"]).idxmax()
    row = "table:has-text('CRPS, left out') tbody tr:first-child"
    assert reader.text(f"{row} th").startswith(f"{worst} ")
    assert_shown(reader.numbers(f"{row} td >> nth=0")[0], crps["spatial"][worst])

    page.emulate_media(media="print")
    without_scripts = read(Path("maps/report.html"), java_script_enabled=False).page
    for still in (page, without_scripts):
        assert not still.locator("#explorer").is_visible()
        assert still.get_by_alt_text("Median", exact=True).bounding_box()["height"] > 300
        assert still.locator("img").count() == len(list(Path("maps").glob("*.png"))) == 10


@pytest.fixture
def model_files(inputs, region):
    """Three members, of which the later ones warm more."""
    region.simulate_model(1991, 1996).to_netcdf("past.nc")
    future, extra = region.simulate_model(2071, 2076), xr.DataArray([0, 1, 3], dims="member")
    future.map(lambda x: (x + extra).assign_attrs(x.attrs)).to_netcdf("later.nc")
    return "--historical past.nc --future later.nc --period 2071-2073 --period 2074-2076"


def test_the_report_of_a_climate(read, run, region, model_files):
    which = "--indicator frost_days --indicator tasmin_mean --indicator growing_degree_days"
    run(f"climate stations.nc --dem dem.tif {model_files} {which} -o out")
    today, future, changes = (
        xr.load_dataset(f"out/{name}.nc").isel(y=5, x=50)
        for name in ("indicators", "future", "changes")
    )
    reader = read(Path("out/report.html"))
    reader.page.mouse.click(*reader.point(50.5 / 60, 5.5 / 60))
    assert reader.text("#question") == "Frost days in the year, 1991–1996"
    assert reader.text("#where") == f"{region.dem[5, 50]:.0f} m above the sea"

    def assert_answer(*expected):
        found = reader.numbers("#answer-value")[0], *reader.numbers("#answer-words")[-2:]
        for shown, value in zip(found, expected, strict=True):
            assert_shown(shown, value, rounding=0.2)

    for name in ("tasmin_mean", "growing_degree_days", "frost_days"):
        reader.page.select_option("#indicator", name)
        assert_answer(today[name], today[f"{name}_lower"], today[f"{name}_upper"])
        for label, result in {"2074–2076": future, "Change to 2074–2076": changes}.items():
            reader.page.get_by_label(label, exact=True).check(force=True)
            assert_answer(*result[name].sel(period="2074-2076", quantile=[0.5, 0.1, 0.9]))
        reader.page.get_by_label("1991–1996", exact=True).check(force=True)

    raster = xfpl.raster_covariates("dem.tif", terrain=True)
    monthly = xfpl.load("out/climate.nc").indicators(raster, seasons="month").isel(y=5, x=50)
    heights = np.array(re.findall(r",([\d.]+)", reader.page.get_attribute("#chart .mapped", "d")))
    course = np.r_[monthly["tasmin_mean"], monthly["tasmax_mean"]]
    assert np.corrcoef(heights.astype(float), course)[0, 1] < -0.9999

    judged = pd.read_csv("out/validation.csv").query("quantity == 'frost_days'")
    ours, spline = (judged.query(f"approach == '{name}'") for name in ("xfpl", "baseline"))
    reader.search("ted 17")
    for source, values in {
        "observed": ours["observed"],
        "left-out": ours["estimate"],
        "spline": spline["estimate"],
    }.items():
        assert_shown(reader.reading(source), values.iloc[ours["station"].tolist().index(17)])
    errors = ours["error"].mean(), spline["error"].mean()
    words = "off by {:.1f} on average, and the spline by {:.1f}".format(*errors)
    assert words in " ".join(reader.text("#errors").split())


@pytest.mark.usefixtures("chromium_only")
def test_a_climate_without_a_dem(read, run, model_files):
    run(f"climate stations.nc {model_files} --seasons DJF,JJA --indicator tasmin<-5 -o out")
    name = "days_tasmin_below_minus_5_degC"
    reader = read(Path("out/report.html"), f"#indicator={name}&period=change-1&step=0")
    reader.search("ted 17")
    changes = xr.load_dataset("out/changes.nc")[name].sel(station=17, season="DJF", quantile=0.5)
    assert_shown(reader.numbers("#answer-value")[0], changes[0], rounding=0.2)

    run("climate past.nc -o grid")
    reader = read(Path("grid/report.html"))
    reader.search("52 -26")
    expected = xr.load_dataset("grid/indicators.nc")["frost_days"].sel(lat=52, lon=-26)
    assert_shown(reader.numbers("#answer-value")[0], expected)

    xr.load_dataset("past.nc").isel(lat=0, lon=0, drop=True).to_netcdf("series.nc")
    run("climate series.nc -o series")
    assert "There is no map" in Path("series/report.html").read_text("utf-8")
