"""`ds.fpl.fit` on awkward series, units and time axes."""

import numpy as np
import pytest
import xarray as xr
from helpers import PARAMETERS, SEASONS, TRUTH, daily, ranges
from numpy.testing import assert_allclose, assert_array_equal

import xfpl
from xfpl import InputError, Status, XfplWarning

CLEAN = daily()


def assert_same_fit(found, expected, atol=0.0):
    levels = [0.05, 0.5, 0.95]
    ours, theirs = found.fpl.quantile(levels), expected.fpl.quantile(levels)
    assert_allclose(ours.transpose(*theirs.dims), theirs, atol=atol, rtol=0)


def converted(values, units):
    factor, offset = {"k": (1, 273.15), "f": (1.8, 32), "c": (1, 0)}[units[0]]
    return (factor * values + offset).assign_attrs(units=units[1])


def test_each_season_is_the_fit_to_its_own_days():
    params = CLEAN.fpl.fit()
    assert params["season"].values.tolist() == SEASONS
    for season, days in (CLEAN["tasmax"] - CLEAN["tasmin"]).groupby("time.season"):
        alone = xfpl.FPL.fit(days.sel(station=11))
        found = params.sel(station=11, season=season)
        assert_allclose(
            [found[name] for name in PARAMETERS], [getattr(alone, n) for n in PARAMETERS]
        )
        assert found["n_obs"] == days.sizes["time"]


def test_bad_cells_get_a_status_and_leave_the_good_alone():
    good = TRUTH.sample(400, seed=0)
    short, swapped = np.where(np.arange(400) < 10, good, np.nan), -good
    rows = [good, good * np.nan, good * 0 + 4, np.resize([1.0, 2, 3], 400), short, swapped, good]
    params = ranges(rows).fpl.fit(seasons=None)
    names = [Status(code).name.lower() for code in params["status"].values]
    assert names == [
        "good",
        "no_data",
        "constant",
        "too_few_distinct",
        "too_few",
        "implausible",
        "good",
    ]
    assert params[PARAMETERS].isel(station=slice(1, -1)).to_dataarray().isnull().all()
    xr.testing.assert_identical(params.isel(station=[6]), ranges(good).fpl.fit(seasons=None))
    meanings = dict(
        zip(params["status"].flag_values, params["status"].flag_meanings.split(), strict=True)
    )
    assert [meanings[code] for code in params["status"].values] == names


@pytest.mark.parametrize("mark", [-9999, -999, -99.9, 1e20, np.inf, -np.inf, 150])
@pytest.mark.parametrize("names", [["tasmin"], ["tasmax"], ["tasmin", "tasmax"]])
def test_marks_and_impossible_values_are_dropped_and_counted(mark, names):
    dirty, gappy = CLEAN.copy(deep=True), CLEAN.copy(deep=True)
    for name in names:
        dirty[name][:5, 0], gappy[name][:5, 0] = mark, np.nan
    params = dirty.fpl.fit()
    assert_same_fit(params, gappy.fpl.fit())
    assert params["n_dropped"].sum() == params["n_dropped"].sel(station=10, season="DJF") == 5


def test_ranges_at_or_below_zero_are_dropped_and_counted():
    dirty = CLEAN.copy(deep=True)
    dirty["tasmax"][:3, 0] = dirty["tasmin"][:3, 0] + np.array([0, -2e-6, -4])
    assert dirty.fpl.fit()["n_dropped"].sum() == dirty.fpl.dtr().isnull().sum() == 3


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (CLEAN.rename(tasmin="tasmax", tasmax="tasmin"), "swapped"),
        (CLEAN.map(lambda v: (10 * v).assign_attrs(units="degC")), "tenths"),
        (CLEAN.map(lambda v: (v + 273.15).assign_attrs(units="degC")), "units"),
    ],
)
def test_wrong_throughout_is_an_error_or_if_lazy_a_warning(wrong, message):
    with pytest.raises(InputError, match=message):
        wrong.fpl.fit()
    with pytest.warns(XfplWarning, match=message):
        assert (wrong.chunk().fpl.fit()["status"].compute() == Status.IMPLAUSIBLE).all()


@pytest.mark.parametrize(
    ("low", "high"),
    [
        (("k", "K"), ("k", "kelvin")),
        (("f", "degF"), ("f", "°F")),
        (("c", "Celsius"), ("k", "K")),
        (("f", "degrees_Fahrenheit"), ("c", "deg C")),
    ],
)
def test_units_make_no_difference(low, high):
    data = CLEAN.assign(
        tasmin=converted(CLEAN["tasmin"], low), tasmax=converted(CLEAN["tasmax"], high)
    )
    assert_allclose(data.fpl.dtr(), CLEAN["tasmax"] - CLEAN["tasmin"], atol=1e-10)
    assert_same_fit(data.fpl.fit(), CLEAN.fpl.fit(), atol=1e-6)


def test_a_difference_converts_by_scale_alone_and_is_labelled_afresh():
    inherited = {
        "units": "degF",
        "standard_name": "air_temperature",
        "cell_methods": "time: maximum",
    }
    span = (CLEAN["tasmax"] - CLEAN["tasmin"]).drop_attrs()
    found = xr.Dataset({"tasrange": (1.8 * span).assign_attrs(inherited)}).fpl.dtr()
    assert_allclose(found, span)
    assert found.attrs == {
        "long_name": "diurnal temperature range",
        "units": "K",
        "units_metadata": "temperature: difference",
    }
    labelled = [name for name, v in CLEAN.fpl.fit().items() if "units_metadata" in v.attrs]
    assert labelled == ["location", "scale", "loss"]


def test_the_input_is_left_as_it_was():
    data = CLEAN.assign(dtr=(1.0 * CLEAN.fpl.dtr()).assign_attrs(units="degC", note="mine"))
    before = data.copy(deep=True)
    data.fpl.crps(data["dtr"].fpl.fit())
    xr.testing.assert_identical(data, before)


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds.assign_coords(time=ds["time"] + np.timedelta64(12, "h")),
        lambda ds: ds.isel(time=np.random.default_rng(0).permutation(ds.sizes["time"])),
        lambda ds: ds.transpose("station", "time"),
        lambda ds: ds.convert_calendar("noleap"),
        lambda ds: ds.rename(time="valid_time", tasmin="TN", tasmax="Tmax"),
        lambda ds: xr.concat([ds, ds.isel(time=slice(40))], "time"),
    ],
    ids=["noon", "unsorted", "transposed", "noleap", "other names", "equal duplicates"],
)
def test_the_form_of_time_makes_no_difference(change):
    assert_same_fit(change(CLEAN).fpl.fit(), CLEAN.fpl.fit())


def test_a_360_day_calendar_and_extra_dimensions():
    params = daily(calendar="360_day", member=2, y=2, x=3).fpl.fit()
    assert params["location"].dims == ("season", "member", "y", "x")
    assert (params["n_obs"] == 270).all()


def test_conflicting_duplicates_are_reported():
    again = CLEAN.isel(time=[3]).copy(deep=True)
    again["tasmax"] += 1
    with pytest.warns(XfplWarning, match="2001-01-04"):
        assert xr.concat([CLEAN, again], "time").fpl.fit()["n_dropped"].sum() == 3


@pytest.mark.parametrize(
    ("seasons", "counts"),
    [
        (["NDJFM", "JJAS"], {"NDJFM": 453, "JJAS": 366}),
        ({"wet": [12, 1], "all": range(1, 13)}, {"wet": 186, "all": 1095}),
        ([[2], [1, 7]], {"Feb": 84, "Jan+Jul": 186}),
    ],
)
def test_any_groups_of_months(seasons, counts):
    assert CLEAN.fpl.fit(seasons=seasons)["n_obs"].isel(station=0).to_series().to_dict() == counts


def test_months_no_seasons_and_a_season_without_days():
    assert CLEAN.fpl.fit(seasons="month").sizes["season"] == 12
    assert CLEAN.fpl.fit(seasons=None)["location"].dims == ("station",)
    summer = CLEAN.sel(time=slice("2001-06", "2001-08")).fpl.fit()
    assert_array_equal(summer["status"].isel(station=0), [1, 1, 0, 1])


def test_any_variable():
    params = CLEAN.fpl.fit("tasmin", positive=False, seasons=None)
    assert_allclose(params["location"], CLEAN["tasmin"].median("time"), atol=0.3)
    assert (params["n_dropped"] == 0).all()
    assert params["location"].attrs["units"] == "degC"
    assert_allclose(CLEAN.fpl.crps(params), 4 / np.sqrt(np.pi), rtol=0.1)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (CLEAN.drop_attrs(), {}, "tasmin has no units"),
        (CLEAN.drop_vars("tasmax"), {}, "no tasmax"),
        (CLEAN.resample(time="MS").mean(keep_attrs=True), {}, "monthly"),
        (CLEAN.assign_coords(time=xr.date_range("2001", periods=1095, freq="h")), {}, "hourly"),
        (CLEAN.drop_vars("time"), {}, "no dates"),
        (CLEAN, {"var": "tasmin", "positive": True}, "any sign"),
        (CLEAN, {"var": "rain"}, "'rain'"),
        (CLEAN, {"dim": "day"}, "'day'"),
        (CLEAN, {"seasons": ["winter"]}, "'winter'"),
        (CLEAN, {"seasons": [[0, 1]]}, "1 to 12"),
        (CLEAN, {"solver": "scipy"}, "'scipy'"),
        (CLEAN, {"min_obs": 0}, "min_obs"),
    ],
)
def test_a_bad_call_names_its_cause(data, options, message):
    with pytest.raises(InputError, match=message):
        data.fpl.fit(**options)


def test_temperature_statistics():
    found = CLEAN.assign(tas=converted(CLEAN["tas"], ("f", "degF"))).fpl.temperature_statistics()
    groups = CLEAN["tas"].groupby("time.season")
    assert_allclose(found["tas_mean"], groups.mean().sel(season=SEASONS))
    assert_allclose(found["tas_sd"], groups.std(ddof=1).sel(season=SEASONS))
