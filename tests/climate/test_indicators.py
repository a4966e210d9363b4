import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from networks import in_units, make_network, punch_gaps
from scipy import stats
from usual_maps import COUNTS, count_indicators

import xfpl
from xfpl.climate.indicators import Survey, choose
from xfpl.climate.tables import MAP_SCORES, Tables

SPELLINGS = {"tasmin": "degC", "tasmax": "degC"}
DEGREE_DAYS = [f"{kind}_degree_days" for kind in ("growing", "heating", "cooling")]


def largest(differences):
    return float(abs(differences).to_dataarray().max(skipna=False))


@pytest.mark.parametrize("step", [0.1, 0.5, 1.0])
def test_indicators_are_those_of_the_days_however_they_were_rounded(step):
    ds = punch_gaps(make_network(years=20, swing=13))
    ds = ds.copy(data={name: (ds[name] / step).round() * step for name in ds})
    found, expected = ds.fpl.climate().indicators(), count_indicators(ds)
    differences = found - expected
    assert float(expected[COUNTS].to_dataarray().max("station").min()) > 10
    assert largest(differences[COUNTS]) < 1
    assert largest(differences[["tasmin_mean", "tasmax_mean", "dtr_mean"]]) < 0.02
    assert largest(differences[DEGREE_DAYS]) < 8


@pytest.mark.filterwarnings("ignore:::xclim", "ignore:::pint")
def test_counts_agree_with_those_of_xclim(observed, climate):
    indices = pytest.importorskip("xclim.indices")
    low, high = observed["tasmin"].astype(float).round(1), observed["tasmax"].astype(float).round(1)
    low.attrs = high.attrs = {"units": "degC"}
    counted = {
        "frost_days": indices.frost_days(low),
        "ice_days": indices.ice_days(high),
        "summer_days": indices.tx_days_above(high, "25 degC"),
        "tropical_nights": indices.tn_days_above(low, "20 degC"),
    }
    assert largest(climate.indicators() - xr.Dataset(counted).mean("time")) < 1


@pytest.mark.parametrize(
    ("condition", "name", "holds"),
    [
        ("tasmax > 22", "days_tasmax_above_22_degC", lambda ds: ds["tasmax"] > 22),
        ("tasmax>=22", "days_tasmax_at_least_22_degC", lambda ds: ds["tasmax"] >= 22),
        ("tmin <= −2 °C", "days_tasmin_at_most_minus_2_degC", lambda ds: ds["tasmin"] <= -2),
        ("tasmin < 41 degF", "days_tasmin_below_41_degF", lambda ds: ds["tasmin"] < 5),
        ("tasmin > 283.15 K", "days_tasmin_above_283_15_K", lambda ds: ds["tasmin"] > 10),
    ],
)
def test_a_condition_counts_its_days(observed, condition, name, holds):
    whole_degrees = observed.round()
    found = whole_degrees.fpl.climate().indicators(which=condition)
    assert list(found) == [name, "status"]
    np.testing.assert_allclose(found[name], 365.25 * holds(whole_degrees).mean("time"), atol=0.7)


@pytest.mark.parametrize(
    "which", ["frost", "pr > 1", "tasmin < 0 m", "tasmin < 1,5", "__import__('os')", 5, "tas > 1"]
)
def test_an_unknown_indicator_is_refused_with_the_choices(climate, which):
    with pytest.raises(xfpl.InputError, match=r"unknown.*frost_days.*tasmax > 30"):
        climate.indicators(which=which)


@pytest.mark.parametrize("count", [0, 101])
def test_the_number_of_indicators_is_limited(climate, count):
    with pytest.raises(xfpl.InputError, match="1 to 100"):
        climate.indicators(which=[f"tasmax > {number}" for number in range(count)])


@pytest.mark.parametrize(("units", "factor", "offset"), [("K", 1, 273.15), ("degF", 1.8, 32)])
def test_only_the_means_follow_the_units(observed, climate, units, factor, offset):
    converted = in_units(observed, units, factor, offset)
    found, expected = converted.fpl.climate().indicators(), climate.indicators()
    for name, shift in (("tasmin_mean", offset), ("tasmax_mean", offset), ("dtr_mean", 0)):
        assert found[name].attrs["units"] == units
        expected[name] = factor * expected[name] + shift
    xr.testing.assert_allclose(found, expected, atol=1e-3)


def test_indicators_say_what_they_count(climate):
    found = climate.indicators()
    frost, growing = found["frost_days"].attrs, found["growing_degree_days"].attrs
    assert frost["standard_name"] == "number_of_days_with_air_temperature_below_threshold"
    assert (frost["units"], frost["threshold"], frost["condition"]) == ("1", 0, "tasmin < 0 degC")
    assert growing["standard_name"] == "integral_wrt_time_of_air_temperature_excess"
    assert (growing["units"], growing["threshold"]) == ("K d", 5)
    assert found["dtr_mean"].attrs["units_metadata"] == "temperature: difference"


def normal_tables(means, spreads, scales=0.0):
    """One place, from the mean and the standard deviation of each extreme."""
    table = np.reshape(means, (2, 1, 1)) + np.reshape(spreads, (2, 1, 1)) * MAP_SCORES
    sides = np.broadcast_to(table, (1, 1, 2, 12, MAP_SCORES.size))
    return Tables(sides, MAP_SCORES, np.full((1, 12), 0.8), np.full((1, 2, 12), scales))


@given(st.floats(-15, 25), st.floats(1, 8), st.floats(2, 12))
def test_normal_tables_give_the_normal_answers(mean, spread, span):
    survey = Survey(choose(None), np.full((1, 12), 30.0), SPELLINGS)
    found = survey.evaluate(normal_tables([mean, mean + span], [spread, spread]))
    low, high = stats.norm(mean, spread), stats.norm(mean + span, spread)
    z = (mean + span / 2 - 5) / (0.8 * spread)
    expected = {
        "frost_days": low.cdf(0),
        "summer_days": high.sf(25),
        "freeze_thaw_days": low.cdf(0) - high.cdf(0),
        "growing_degree_days": 0.8 * spread * (z * stats.norm.cdf(z) + stats.norm.pdf(z)),
    }
    # With levels h apart, a sum errs by up to h²/12 of the spread times the density's peak.
    for name, value in expected.items():
        assert found[name].item() / 360 == pytest.approx(value, abs=0.002 + 0.0013 * spread)


def test_bounds_are_the_indicators_of_the_shifted_tables():
    shifts = np.arange(-9.0, 10.0)  # the first and the last of 19 hold 90% between them
    errors = np.broadcast_to(shifts, (2, 12, MAP_SCORES.size, shifts.size))
    survey = Survey(choose(None), np.full((1, 12), 30.0), SPELLINGS, confidence=0.9)
    found = survey.evaluate(normal_tables([2, 9], [4, 4], scales=0.2), errors)
    plain = Survey(survey.indicators, survey.days, SPELLINGS)
    cold, warm = (plain.evaluate(normal_tables([2 + k, 9 + k], [4, 4])) for k in (-1.8, 1.8))
    # The bounds use every second level, which these twelve equal months make plain to see.
    tolerances = {"tasmin_mean": 1e-4, "frost_days": 1, "ice_days": 1}
    for name, tolerance in (tolerances | dict.fromkeys(DEGREE_DAYS, 7)).items():
        bounds = [found[f"{name}_{bound}"].item() for bound in ("lower", "upper")]
        expected = sorted([cold[name].item(), warm[name].item()])
        assert bounds == pytest.approx(expected, abs=tolerance)
