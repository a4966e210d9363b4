import numpy as np
import pytest
import xarray as xr
from helpers import daily, nothing_computed
from networks import in_units, make_network, site_covariates
from tail_checks import load_network
from usual_maps import COUNTS, count_indicators, spline_left_out

import xfpl
from xfpl import Status


@pytest.fixture(scope="module")
def regional(region, raster):
    return region.stations.fpl.climate(raster)


@pytest.mark.parametrize(
    ("calendar", "year"), [("noleap", 365), ("360_day", 360), ("julian", 365.25)]
)
def test_a_year_has_the_days_of_its_calendar(calendar, year):
    found = daily(calendar=calendar).fpl.climate().indicators(which="tasmax > -80")
    np.testing.assert_allclose(found["days_tasmax_above_minus_80_degC"], year, rtol=1e-6)


def test_seasons_add_up_to_the_year(climate):
    which = ["frost_days", "growing_degree_days"]
    seasons = climate.indicators(which=which, seasons=["DJF", "MAM", "JJASON"])[which]
    xr.testing.assert_allclose(seasons.sum("season"), climate.indicators()[which], rtol=1e-5)
    assert seasons["frost_days"].sel(season="DJF").max() <= 90.25


def test_a_grid_is_lazy_and_does_not_depend_on_its_chunks():
    ds = daily(lat=3, lon=4)
    ds["tasmin"][:, 0, 0] = np.nan
    with nothing_computed():
        lazy = ds.chunk(time=200, lon=3).fpl.climate().indicators(seasons="month")
    expected = ds.fpl.climate().indicators(seasons="month")
    xr.testing.assert_identical(lazy.compute(), expected)
    assert expected["frost_days"].dims == ("season", "lat", "lon")
    assert expected["frost_days"][:, 0, 0].isnull().all() and expected["frost_days"].count() == 132
    assert (expected["status"][:, 0, 0] == Status.NO_DATA).all()


def test_a_single_series_has_indicators(observed, climate):
    found = observed.isel(station=3).fpl.climate().indicators()
    xr.testing.assert_allclose(found, climate.indicators().isel(station=3))


def test_a_missing_month_spoils_only_the_seasons_that_have_it(observed, covariates, climate):
    is_lost = (observed["station"] == "S2") & (observed["time.month"] == 7)
    with pytest.warns(xfpl.XfplWarning, match="S2"):
        partial = observed.where(~is_lost).fpl.climate(covariates)
    found = partial.indicators(seasons=["DJF", "JJA"]).sel(station="S2")
    assert found["status"].values.tolist() == [Status.GOOD, Status.TOO_FEW]
    assert found.drop_vars("status").isel(season=1).to_dataarray().isnull().all()
    assert found["frost_days"][0] == climate.indicators(seasons="DJF")["frost_days"][2]
    assert partial.indicators(covariates)["frost_days"].notnull().all()


def test_a_map_is_consistent_and_leaves_the_sea_empty(regional, raster):
    found = regional.indicators(raster, confidence=0.9)
    is_land = raster["altitude"].notnull()
    assert ((found["status"] == Status.GOOD) == is_land).all() and not is_land.all()
    for name in count_indicators(make_network(years=1)):
        lower, best, upper = (found[name + end] for end in ("_lower", "", "_upper"))
        assert (((lower <= best) & (best <= upper)) == is_land).all()
    assert ((found["ice_days"] <= found["frost_days"]) == is_land).all()
    assert ((found["tasmin_mean"] < found["tasmax_mean"]) == is_land).all()
    assert found.rio.crs == raster.rio.crs


def test_far_from_all_stations_the_indicators_still_agree(observed):
    narrowing = observed["tasmin"] + (observed["tasmax"] - observed["tasmin"]) * (
        1.05 - observed["alt"] / 1200
    )
    ds = observed.assign(tasmax=narrowing.assign_attrs(units="degC"))
    heights = xr.Dataset({"altitude": ("site", np.arange(-400, 8000, 200.0), {"units": "m"})})
    heights = heights.assign_coords(lon=11.0, lat=46.5)
    found = ds.fpl.climate(site_covariates(ds)).indicators(heights, seasons="month")
    assert (found["ice_days"] <= found["frost_days"]).all()
    assert (found["tasmin_mean"] <= found["tasmax_mean"]).all()
    counts = found[COUNTS].to_dataarray()
    assert counts.min() == 0 and counts.sel(season="Apr").max() == pytest.approx(30, abs=1e-5)
    assert found["dissimilarity"][-1] > 1 > found["dissimilarity"][5]


def test_a_lazy_raster_and_sites_give_the_values_of_the_map(regional, raster, region):
    expected = regional.indicators(raster, confidence=0.8)
    with nothing_computed():
        lazy = regional.indicators(raster.chunk(x=17, y=40), confidence=0.8)
    xr.testing.assert_allclose(lazy.compute(), expected, atol=1e-3)
    sites = region.stations.coords.to_dataset().drop_vars("time")
    at_sites = regional.indicators(raster, sites=sites)["frost_days"]
    at_stations = regional.indicators(sites.fpl.covariates(raster))["frost_days"]
    np.testing.assert_allclose(at_sites, at_stations, rtol=1e-5)


def test_a_map_finds_the_lapse_rate_and_its_intervals_hold():
    ds = make_network(stations=60, years=4)
    local = np.random.default_rng(1).normal(0, 0.5, (2, 60, 1))
    ds = ds.copy(data={name: ds[name] + shift for name, shift in zip(ds, local, strict=True)})
    seen, unseen = ds.isel(station=slice(20)), ds.isel(station=slice(20, None))
    found = seen.fpl.climate(site_covariates(seen)).indicators(
        site_covariates(unseen), confidence=0.9
    )
    truth = count_indicators(unseen)
    assert abs(found - truth)["tasmin_mean"].mean() < 0.5 < truth["tasmin_mean"].std() / 3
    covered = [(found[f"{n}_lower"] <= x) & (x <= found[f"{n}_upper"]) for n, x in truth.items()]
    assert 0.82 < np.mean(covered) < 0.98


def test_a_short_record_describes_its_own_years_unless_asked(observed, covariates):
    is_late = observed["time.year"] >= 2007
    warming = observed.copy(data={name: observed[name] + 3 * is_late for name in observed})
    cut = warming.where(is_late | (observed["station"] != "S0"))
    whole = warming.fpl.climate(covariates)

    def excess(climate, *where):
        return float((climate.indicators(*where) - whole.indicators(*where))["tasmin_mean"][0])

    assert excess(cut.fpl.climate(covariates)) == pytest.approx(2.25, abs=0.3)
    assert abs(excess(cut.fpl.climate(common_period=True))) < 0.25
    assert abs(excess(cut.fpl.climate(covariates), covariates)) < 0.25


@pytest.mark.parametrize("var", ["tasmin", "tasmax"])
def test_parameters_describe_the_days_in_their_own_units(observed, var):
    ds = in_units(observed, "degF", 1.8, 32)
    params = ds.fpl.climate().parameters(var)
    assert params["location"].attrs["units"] == "degF"
    assert ds.fpl.crps(params).mean() < 1.002 * ds.fpl.crps(ds.fpl.fit(var, seasons="month")).mean()


def test_mapped_parameters_are_wider_unless_asked(regional, raster):
    plain, wide = (regional.parameters("tasmin", raster, uncertainty=x) for x in (False, None))
    spans = [x.fpl.quantile(0.95) - x.fpl.quantile(0.05) for x in (wide, plain)]
    ratio = (spans[0] / spans[1]).median()
    assert 1.005 < ratio < 1.3 and wide["location"].dims == ("season", "y", "x")
    frost = plain.fpl.exceedance_days(0, below=True).sum("season", skipna=False)
    assert abs(frost - regional.indicators(raster)["frost_days"]).mean() < 2


def test_what_cannot_be_done_is_refused_with_a_remedy(observed, covariates, climate):
    plain = observed.fpl.climate()
    calls = {
        "3 stations.*add some": lambda: observed.isel(station=slice(3)).fpl.climate(covariates),
        r"no covariates.*climate\(covariates\)": lambda: plain.indicators(covariates),
        "confidence.*pass covariates": lambda: climate.indicators(confidence=0.9),
        "confidence": lambda: climate.indicators(covariates, confidence=90),
        "uncertainty.*pass covariates": lambda: climate.parameters("tasmin", uncertainty=True),
        "var.*tasmin": lambda: climate.parameters("dtr"),
        r"on \(station, time\)": lambda: daily(lat=2, lon=2).fpl.climate(covariates),
        "no days": lambda: observed.isel(time=slice(0)).fpl.climate(),
        "tasmax": lambda: observed[["tasmin"]].fpl.climate(),
    }
    for message, call in calls.items():
        with pytest.raises(xfpl.InputError, match=message):
            call()


def test_validation_is_what_a_climate_without_the_station_gives(observed, covariates, climate):
    judged = climate.validate(observed.isel(station=slice(None, None, -1)))
    others = observed.drop_sel(station="S4").fpl.climate(covariates)
    expected = others.indicators(covariates, confidence=0.9).sel(station="S4")
    one = judged.sel(station="S4", approach="xfpl")
    for part, end in (("estimate", ""), ("lower", "_lower"), ("upper", "_upper")):
        wanted = [expected[name + end] for name in judged["quantity"].values]
        np.testing.assert_allclose(one[part], wanted, rtol=1e-3, atol=0.01)
    for found, plain in (
        (judged["observed"], count_indicators(observed)),
        (judged["estimate"].sel(approach="baseline"), spline_left_out(observed)),
    ):
        np.testing.assert_allclose(found, plain.to_dataarray(), rtol=2e-3, atol=0.02)


def test_without_covariates_every_second_year_is_left_out(observed):
    is_even = observed["time.year"] % 2 == 0
    ds = observed.copy(data={name: observed[name] + 2 * is_even for name in observed})
    bias = ds.fpl.climate().validate(ds)["bias"].sel(quantity="tasmin_mean")
    np.testing.assert_allclose(bias, -2, atol=0.4)
    with pytest.raises(xfpl.InputError, match="only one year"):
        ds.fpl.climate().validate(ds.sel(time="2001"))


@pytest.mark.parametrize(("name", "most"), [("norway", 0.88), ("trentino", 1.0)])
def test_real_maps_beat_the_spline_and_know_their_error(data, name, most):
    stations, raster = load_network(data / name)
    climate = stations.fpl.climate(raster)
    judged = climate.validate(stations)
    truth, scored = judged["observed"], judged.sel(quantity=[*COUNTS, "growing_degree_days"])
    errors = scored["error"].where(scored["observed"].mean("station") > 1).mean("station")
    assert np.exp(np.log(errors[0] / errors[1]).mean()) < most
    assert 0.82 < ((judged["lower"] <= truth) & (truth <= judged["upper"])).mean() < 0.96
    misses = (climate.indicators() - count_indicators(stations))[COUNTS].to_dataarray()
    assert np.sqrt((misses**2).mean("station")).max() < 1
