"""Counts of days, the daily mean and short records come right. All data are invented."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpl
from xfpl import Adjustment


def invent(seed, years=20, first=1981, *, shift=0.0, warming=0.0, frosty=False, position=None):
    """If `frosty`, days near 0 °C are cloudy and have a narrow range."""
    time = xr.date_range(str(first), periods=365 * years, calendar="noleap")
    rng, elapsed = np.random.default_rng(seed), np.arange(time.size) / 365
    midpoint = 8 + shift - 8 * np.cos(2 * np.pi * elapsed) + 3.5 * rng.standard_normal(time.size)
    midpoint += warming * (elapsed - years / 2)
    usual = 9 - 6 * np.exp(-(((midpoint - 2) / 4) ** 2)) if frosty else 7
    span = usual * rng.gamma(12, 1 / 12, time.size)
    shares = {"tasmin": 0, "tasmax": 1} | ({} if position is None else {"tas": position})
    values = {name: midpoint + (share - 0.5) * span for name, share in shares.items()}
    return xr.Dataset(
        {n: ("time", v, {"units": "degC"}) for n, v in values.items()}, {"time": time}
    )


def below(days, threshold=0, name="tasmin"):
    return 365 * (days[name] < threshold).mean("time").to_numpy()[()]


def uncorrected(adjustment):
    """As a file of format version 2."""
    state = adjustment.to_dataset()
    return Adjustment.from_dataset(state.drop_vars([n for n in state if "correction" in n]))


def on_grid(runs):
    rows = (xr.concat(runs[at : at + 2], "lon") for at in (0, 2))
    return xr.concat(rows, "lat").assign_coords(lon=[10.0, 11.0], lat=[60.0, 61.0])


@pytest.mark.parametrize("is_interpolated", [False, True])
def test_the_training_years_get_the_observed_counts(is_interpolated):
    observed, model = invent(0, frosty=True), invent(1, shift=-2)
    if is_interpolated:
        observed = observed.expand_dims("station").assign_coords(
            lon=("station", [10.4]), lat=("station", [60.5])
        )
        model = on_grid([invent(seed, shift=-2) for seed in range(1, 5)])
    adjustment = Adjustment.train(observed, model)
    adjusted = adjustment.adjust(model)
    assert abs(below(uncorrected(adjustment).adjust(model)) - below(observed)) > 4
    assert_allclose(below(adjusted), below(observed), atol=0.7)
    for name, threshold in [("tasmin", -4), ("tasmin", 3), ("tasmax", 5), ("tasmax", 9)]:
        assert_allclose(*(below(days, threshold, name) for days in (adjusted, observed)), atol=2)
    assert (adjusted["tasmin"] < adjusted["tasmax"]).all()


def test_a_reading_of_zero_is_no_frost():
    observed, model = invent(0).round(), invent(1, shift=-2)
    adjusted = Adjustment.train(observed, model).adjust(model)
    assert below(invent(0)) - below(observed) > 7
    assert below(adjusted) == pytest.approx(below(observed), abs=1.5)
    assert abs((adjusted - observed)["tasmin"].mean()) < 0.08


def test_gaps_in_winter_do_not_make_the_year_warmer():
    observed, model = invent(0, frosty=True), invent(1, shift=-2)
    is_lost = (observed["time.season"] == "DJF") & (np.arange(365 * 20) % 3 > 0)
    adjusted = Adjustment.train(observed.where(~is_lost), model).adjust(model)
    assert below(adjusted) == pytest.approx(below(observed), abs=3)


def test_moving_windows_correct_each_period_alike_and_keep_the_change():
    adjustment = Adjustment.train(invent(0, frosty=True), invent(1, shift=-2))
    run = invent(2, 90, shift=2, warming=0.1)
    adjusted = adjustment.adjust(run)
    extra = (adjusted - uncorrected(adjustment).adjust(run))["tasmin"]
    by_period = extra.sel(time=extra["time.season"] == "DJF").resample(time="30YS")
    assert (by_period.std() > 0.3).all()
    assert np.ptp(by_period.std().values) < 0.05
    assert np.ptp((adjusted - run)["tasmin"].resample(time="30YS").mean().values) < 0.06


def test_mapped_places_get_the_correction_of_their_stations():
    count = 12
    observed = xr.concat(
        [invent(n, 10, frosty=True, shift=-n / 4) for n in range(count)], "station"
    )
    lon, lat = np.random.default_rng(0).random((2, count)) + np.array([[10], [60]])
    observed = observed.assign_coords(
        station=range(count), lon=("station", lon), lat=("station", lat)
    )
    sites = observed.coords.to_dataset().drop_vars("time")
    sites["altitude"] = "station", np.arange(count) / 4 / 0.0065, {"units": "m"}
    model = invent(99, 10, shift=-2)
    adjusted = Adjustment.train(observed.isel(station=slice(0, None, 2)), model, sites).adjust(
        model
    )
    assert abs((below(adjusted) - below(observed))[1::2].mean()) < 2


def test_the_daily_mean_gets_the_observed_position():
    observed, model = invent(0, position=0.45), invent(1, shift=-2, position=0.55)
    observed["tas"][: 365 * 5] = np.nan
    adjusted = Adjustment.train(observed, model).adjust(model)
    assert abs((adjusted - invent(0, position=0.45))["tas"].mean()) < 0.03
    assert ((adjusted["tasmin"] <= adjusted["tas"]) & (adjusted["tas"] <= adjusted["tasmax"])).all()
    del observed["tas"].attrs["units"]
    kept = Adjustment.train(observed, model).adjust(model)
    assert_allclose((kept["tas"] - kept["tasmin"]) / (kept["tasmax"] - kept["tasmin"]), 0.55)


@pytest.mark.parametrize("chunks", [None, {"station": 1, "time": 4000}])
def test_a_short_record_gets_the_climate_of_the_whole_period(chunks):
    whole = invent(0, 30, warming=0.05)
    short = whole.where(whole["time.year"] > 2002)  # the same thermometer, opened late
    observed = xr.concat([whole, short], "station")
    adjusted = Adjustment.train(observed.chunk(chunks) if chunks else observed, whole).adjust(whole)
    assert abs(np.diff(adjusted["tasmin"].mean("time"))) < 0.05
    assert abs(np.diff(below(adjusted))) < 1.5


@pytest.mark.parametrize("places", [{}, {"station": 1}, {"lat": [60.0, 61], "lon": [10.0, 11]}])
def test_a_short_record_without_help_is_named(places):
    model = invent(0, 30).expand_dims(places)
    with pytest.warns(xfpl.XfplWarning, match="1981–2010.*warming in between"):
        Adjustment.train(model.where(model["time.year"] > 2002), model)


def test_crossed_days_of_the_model_do_not_count_as_change():
    observed, model = invent(0), invent(1)
    is_crossed = np.random.default_rng(2).random(365 * 20) < 0.05
    model["tasmax"].values[is_crossed] = model["tasmin"].values[is_crossed] - 0.4
    with pytest.warns(xfpl.XfplWarning, match=f"{is_crossed.sum()} days.*above the maximum"):
        adjusted = Adjustment.train(observed, model).adjust(model)
    narrow = (
        (days["tasmax"] - days["tasmin"]).quantile([0.01, 0.03]) for days in (adjusted, observed)
    )
    assert_allclose(*narrow, atol=0.2)
