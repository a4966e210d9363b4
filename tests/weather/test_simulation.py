import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import make_network

import xfpl
from xfpl.core.calendar import day_of_year

DECADES = xr.date_range("2101-01-01", "2160-12-31")


def anomalies(data):
    values = data.assign(dtr=data.tasmax - data.tasmin)[["tasmin", "tasmax", "dtr"]]
    days = day_of_year(values.indexes["time"])
    basis = np.exp(2j * np.pi * np.outer(days / 365.25, [0, 1, 2])).view(float)
    rows = values.to_dataarray().values.reshape(-1, days.size).T
    return pd.DataFrame(rows - basis @ np.linalg.lstsq(basis, rows)[0], values.indexes["time"])


@pytest.mark.parametrize("is_large", [False, True])
def test_runs_have_the_statistics_of_the_observations(is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr("xfpl.weather.dependence.generator._SMALL_NETWORK", 0)
        monkeypatch.setattr("xfpl.weather.dependence.generator._PARENTS_IF_LARGE", 5)
    data = make_network(8, years=25, side=400)
    # Years differ, as in the real world, and more than persistence from day to day explains.
    yearly = np.random.default_rng(0).normal(0, 1.2, 25)[data.time.dt.year - 2001]
    data = data.map(lambda x: x.copy(data=x.values + yearly))
    seen, simulated = anomalies(data), anomalies(data.fpl.weather().simulate(DECADES))
    assert np.sqrt(np.mean((simulated.corr() - seen.corr()) ** 2)) < 0.03
    for lag in (1, 2, 5, 10):
        one, other = (part.corrwith(part.shift(lag)) for part in (seen, simulated))
        assert np.sqrt(np.mean((one - other) ** 2)) < 0.035
    for rule, tolerance in (("D", 0.05), ("MS", 0.1), ("QS-DEC", 0.15)):
        one, other = (part.resample(rule).mean().std() for part in (seen, simulated))
        assert abs((other / one).mean() - 1) < tolerance
    np.testing.assert_allclose(simulated.quantile(0.99), seen.quantile(0.99), rtol=0.1)


def test_a_date_gets_the_same_weather_in_any_run(weather):
    long = weather.simulate(DECADES[:9000], members=2, seed=4)
    short = weather.simulate(DECADES[8100:8300:3], seed=4)
    np.testing.assert_allclose(short.tasmin, long.tasmin[0, :, 8100:8300:3], atol=1e-3)
    steps = long.tasmin.diff("time")
    other = weather.simulate(DECADES[:9000], seed=5).tasmin.diff("time")
    assert abs(xr.corr(steps[0], steps[1])) < 0.05
    assert abs(xr.corr(steps[0], other)) < 0.05


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian"])
def test_a_date_gets_the_same_weather_as_a_cftime(weather, calendar):
    time = xr.date_range(DECADES[0].isoformat(), periods=20, calendar=calendar, use_cftime=True)
    np.testing.assert_array_equal(
        weather.simulate(time).tasmin, weather.simulate(DECADES[:20]).tasmin
    )


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "julian"])
def test_any_calendar_has_its_summer_in_july(weather, calendar):
    time = xr.date_range("0850-01-01", periods=3000, calendar=calendar, use_cftime=True)
    run = weather.simulate(time)
    assert run.indexes["time"].equals(time)
    assert (run.tasmax > run.tasmin).all()
    assert run.tasmax.groupby("time.month").mean(...).idxmax() in (6, 7)


def test_a_large_run_stays_lazy_and_a_vast_one_is_refused(weather):
    assert weather.simulate(DECADES, members=300).tasmin.chunks
    with pytest.raises(xfpl.InputError, match="fewer members"):
        weather.simulate(xr.date_range("1700", "2200"), members=100_000)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (365, "no dates"),
        ([], "no dates"),
        (DECADES[::-1], "not in order"),
        (xr.date_range("2001", periods=24, freq="MS"), "monthly"),
        (xr.date_range("2001", periods=99, freq="h"), "sub-daily"),
    ],
)
def test_bad_times_are_refused(weather, time, message):
    with pytest.raises(xfpl.InputError, match=message):
        weather.simulate(time)
