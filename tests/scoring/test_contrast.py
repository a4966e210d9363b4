"""`contrast` against scipy and NumPy, and against samples whose difference is known."""

import itertools

import numpy as np
import pytest
import xarray as xr
from helpers import daily, nothing_computed
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from timed_series import faulty_models, halves, persistent_ranges, summer_networks

import xfpl
from xfpl import Status

LATE, EARLY = halves(daily(years=12))
POSITIONS = {"lon": ("station", [10.1, 11.9, 30.0]), "lat": ("station", [45.9, 45.1, 45.0])}


def in_kelvins(ranges):
    return ranges.rename("dtr").assign_attrs(units="K")


def rejected(p_values):
    return float((p_values <= 0.05).mean())


@settings(max_examples=10)
@given(st.integers(0, 99), st.floats(0, 5), st.floats(0.5, 2), st.floats(0, 0.5))
def test_distances_and_quantiles_are_those_of_the_days(seed, shift, factor, missing):
    late, early = halves(persistent_ranges(1, years=12, seed=seed)[0])
    late = (shift + factor * late).where(np.random.default_rng(seed).random(late.size) >= missing)
    found = in_kelvins(late).fpl.contrast(early, seasons=None)
    late = late.dropna("time")
    assert_allclose(found["distance"], stats.wasserstein_distance(late, early))
    for name, start in (("lower", 0), ("upper", 0.95)):
        levels = start + (np.arange(20_000) + 0.5) / 400_000
        one, other = (np.quantile(y, levels, method="inverted_cdf") for y in (late, early))
        assert_allclose(found[f"{name}_tail_distance"], abs(one - other).mean(), rtol=0.01)
    one, other = (np.quantile(y, found["quantile"], method="hazen") for y in (late, early))
    assert_allclose([found["reference"], found["difference"]], [other, one - other], atol=0.1)


def test_the_p_value_is_that_of_all_splits_of_the_years():
    ranges = summer_networks(1, 1, years=10, seed=3).squeeze()
    years = ranges.values.reshape(10, -1)
    distances = [
        stats.wasserstein_distance(years[list(some)].ravel(), np.delete(years, some, 0).ravel())
        for some in itertools.combinations(range(10), 5)
    ]
    late, early = halves(ranges)
    found = late.fpl.contrast(early, seasons=None)
    assert_allclose(found["p_value"], np.mean(distances >= distances[0] - 1e-12), atol=0.04)
    assert found["p_value"] == found["q_value"] == found["field_p_value"]


@pytest.mark.parametrize("spoiled", [None, "gaps", "whole degrees"])
def test_false_alarms_and_intervals_are_as_they_claim(spoiled):
    late, early = halves(summer_networks(200, 5, years=24))
    if spoiled == "gaps":
        early = early.where(early["time.year"] > 1996)
    if spoiled == "whole degrees":
        late, early = (in_kelvins(x / 3 + 3.2) for x in (late, early))
        low = np.random.default_rng(0).uniform(size=early.shape)
        early = in_kelvins((low + early).round() - low.round())
    found = late.fpl.contrast(early, seasons=["JJA"])
    assert 0.015 < rejected(found["p_value"]) < 0.08
    assert 0.005 < rejected(found["field_p_value"]) < 0.1
    covered = ((found["lower"] < 0) & (found["upper"] > 0)).mean(("member", "station", "season"))
    assert ((covered > 0.83) & (covered < 0.96)).all()


def test_a_change_is_found_where_it_is():
    late, early = halves(summer_networks(1, 8).squeeze())
    found = in_kelvins(late + 2 * (late["station"] < 4)).fpl.contrast(early, seasons=None)
    assert_array_equal(found["q_value"] < 0.01, np.arange(8) < 4)
    assert_allclose(found["q_value"], stats.false_discovery_control(found["p_value"]))
    assert found["field_p_value"] < 0.02


def test_summers_alone_are_not_contrasted_with_whole_years():
    noise = persistent_ranges(1, years=30, slope=0)
    late, early = halves(noise + 5 * (noise["time.season"] == "JJA"))
    early = early.where((early["time.season"] == "JJA") | (early["time.year"] > 1998))
    found = in_kelvins(late).fpl.contrast(in_kelvins(early), seasons=None)
    whole = early.sel(time=slice("1999", None))
    assert_allclose(found["distance"], stats.wasserstein_distance(late[0], whole[0]))


def test_the_right_model_is_closest_and_each_tail_finds_its_fault():
    observed, other = persistent_ranges(2, swing=0, slope=0).drop_vars("station")
    found = faulty_models(other).fpl.contrast(observed, seasons=None)
    assert found["distance"].idxmin() == "right"
    assert found["upper_tail_distance"].idxmax() == "tripled tail"
    lower = found["lower_tail_distance"]
    assert lower.sel(model="cut tail") > 4 * lower.sel(model="right")


def test_a_grid_serves_stations_in_another_calendar_and_unit():
    model = daily(6, "360_day", seed=1, member=2, lat=2, lon=3)
    model = model.assign_coords(lat=[45.0, 46.0], lon=[10.0, 11.0, 12.0])
    kelvins = model.assign({n: (x + 273.15).assign_attrs(units="K") for n, x in model.items()})
    found = kelvins.fpl.contrast(EARLY.assign_coords(POSITIONS), var="tasmin")
    nearest = model.sel(lon=12, lat=45, drop=True).fpl.contrast(EARLY.sel(station=11), var="tasmin")
    for name in ("difference", "distance", "p_value"):
        assert_allclose(found[name].sel(station=11), nearest[name], atol=1e-9)
    assert found["field_p_value"].dims == ("season", "member")
    assert (found["status"].sel(station=12) == Status.OUTSIDE_MODEL).all()
    assert found["reference"].attrs["units"] == "degC"


def test_members_are_paired_by_label_or_pooled():
    late, early = (daily(6, seed=seed, member=3, station=2).fpl.dtr() for seed in (1, 2))
    found = late.isel(member=[2, 0]).fpl.contrast(early)
    one = late.sel(member=12).fpl.contrast(early.sel(member=12))
    assert_allclose(found["distance"].sel(member=12), one["distance"])
    pooled = late.fpl.contrast(early, seasons=None, pool_members=True)
    days = (x.isel(station=0).values.ravel() for x in (late, early))
    assert_allclose(pooled["distance"][0], stats.wasserstein_distance(*days))
    assert pooled["p_value"].dims == ("station",)


def test_shared_days_have_a_distance_and_no_test():
    whole = daily(years=12)
    found = whole.sel(time=slice("2006", None)).fpl.contrast(EARLY)
    assert (found["status"] == Status.SHARED_DAYS).all() and found["distance"].notnull().all()
    assert found[["p_value", "q_value", "field_p_value", "lower"]].to_dataarray().isnull().all()
    ensemble = daily(6, member=2, station=1)
    found = ensemble.fpl.contrast(ensemble.isel(member=1), seasons=None)
    assert found["status"].values.tolist() == [[Status.GOOD, Status.SHARED_DAYS]]


def test_bad_places_get_a_status_and_change_no_other():
    late, early = (x.copy() for x in halves(persistent_ranges(6, years=12)))
    expected = late[0].fpl.contrast(early[0])
    late[1], early[2, 1000:], late[3], early[3], early[4] = np.nan, np.nan, 5, 5, -early[4]
    late[5, ::9] = -999
    found = late.fpl.contrast(early)
    names = "GOOD NO_DATA TOO_FEW CONSTANT IMPLAUSIBLE GOOD".split()
    assert ([Status[name] for name in names] == found["status"].T).all()
    assert_array_equal(found["q_value"].notnull(), found["status"] == Status.GOOD)
    own = found.isel(station=0), expected
    xr.testing.assert_identical(*(x.drop_vars(["q_value", "field_p_value"]) for x in own))


@pytest.mark.parametrize(("days", "status"), [(0, Status.NO_DATA), (1100, Status.TOO_FEW)])
def test_a_short_record_has_a_status(days, status):
    found = LATE.isel(time=slice(days)).fpl.contrast(EARLY)
    assert (found["status"] == status).all() and found["field_p_value"].isnull().all()


def test_a_far_level_has_a_difference_and_no_interval():
    found = LATE.fpl.contrast(EARLY, levels=0.999)
    assert found["difference"].notnull().all() and found["lower"].isnull().all()


@pytest.mark.parametrize("sizes", [{"time": 500, "y": 1}, {"x": 2}])
def test_chunks_change_nothing_and_the_result_saves(sizes, tmp_path):
    late, early = halves(daily(years=10, y=2, x=3).round(1))
    late, early = (
        x.assign({n: v.assign_attrs(units="degC") for n, v in x.items()}) for x in (late, early)
    )
    with nothing_computed():
        lazy = late.chunk(sizes).fpl.contrast(early.chunk(time=900))
    xr.testing.assert_identical(lazy.compute(), late.fpl.contrast(early))
    xfpl.write(lazy, tmp_path / "contrast.nc")
    for values in xr.load_dataset(tmp_path / "contrast.nc").values():
        assert "long_name" in values.attrs and {"units", "flag_values"} & values.attrs.keys()


@pytest.mark.parametrize(
    ("reference", "options", "message"),
    [
        (EARLY["tasmin"], {}, "same variable"),
        (EARLY.drop_vars("time"), {}, "needs dates"),
        (EARLY.assign_coords(station=[1, 2, 3]), {}, "share no station"),
        (3, {}, "the reference is a int"),
        (EARLY, {"levels": [5]}, "above 0 and below 1"),
        (EARLY, {"confidence": 90}, "confidence is 90"),
    ],
)
def test_refusals(reference, options, message):
    with pytest.raises(xfpl.InputError, match=message):
        LATE.fpl.contrast(reference, **options)
