"""`Adjustment` on invented climates, whose truth is known."""

import pickle
from contextlib import nullcontext

import cloudpickle
import numpy as np
import pytest
import xarray as xr
from clusters import local_client
from helpers import nothing_computed
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

import xfpl
from xfpl.downscaling.adjustment import Adjustment
from xfpl.downscaling.signal import plan_windows
from xfpl.geography.cells import flat_lonlat

BIASED = {"mean": 11.0, "spread": 4.5, "span": 5.0, "rho": -0.2}
GRID = {"lat": [59.0, 60.0, 61.0], "lon": [9.0, 10.0, 11.0]}


def invent(
    years=20, start=1981, seed=0, calendar="standard", places=None, *,
    mean=8.0, spread=3.0, span=9.0, rho=0.5, warming=0.0, units="degC",
):  # fmt: skip
    """Independent series with an annual cycle. `warming` is in K a year."""
    places = {"station": ["a", "b"]} if places is None else places
    time = xr.date_range(str(start), str(start + years), calendar=calendar, inclusive="left")
    shape = [*map(len, places.values()), len(time)]
    noise = np.random.default_rng(seed).normal(size=(2, *shape))
    first, second = signal.lfilter([0.8], [1, -0.6], noise)
    elapsed = np.linspace(0, years, len(time), endpoint=False)
    cycle = np.cos(2 * np.pi * elapsed)
    midpoint = mean - mean * cycle + spread * first + warming * elapsed
    ranges = span * np.exp(0.3 * (rho * first + np.sqrt(1 - rho**2) * second) - 0.3 * cycle)
    factor, offset = {"degC": (1, 0), "K": (1, 273.15), "degF": (1.8, 32)}[units]
    shares = {"tasmin": -0.5, "tasmax": 0.5, "tas": -0.1}
    dims = (*places, "time")
    return xr.Dataset(
        {
            n: (dims, (midpoint + s * ranges) * factor + offset, {"units": units})
            for n, s in shares.items()
        },
        {**places, "time": time},
    )


def at_stations(lon, lat, **options):
    data = invent(places={"station": [f"s{i}" for i in range(len(lon))]}, **options)
    return data.assign_coords(lon=("station", lon), lat=("station", lat))


def three(data):
    offset = 273.15 * (data["tasmin"].attrs["units"] == "K")
    low, high = (data[name].to_numpy() - offset for name in ("tasmin", "tasmax"))
    return low, high, high - low


def distances(one, other):
    """scipy's Wasserstein distance of minimum, maximum and range, over January and July."""
    months = [[three(d.sel(time=d["time.month"] == m)) for d in (one, other)] for m in (1, 7)]
    found = [
        [
            stats.wasserstein_distance(*(x[np.isfinite(x)] for x in pair))
            for pair in zip(*month, strict=True)
        ]
        for month in months
    ]
    return np.mean(found, axis=0)


@pytest.fixture(scope="module")
def observed():
    return invent()


@pytest.fixture(scope="module")
def historical():
    return invent(seed=1, **BIASED)


@pytest.fixture(scope="module")
def adjustment(observed, historical):
    return Adjustment.train(observed, historical)


def test_days_that_are_blanked_for_a_wild_minimum_give_a_warning(adjustment):
    model = invent(**BIASED)
    model["tasmin"].values[0, 100:3000:100] = -130
    with pytest.warns(xfpl.XfplWarning):
        adjusted = adjustment.adjust(model).load()
    assert adjusted["tasmax"].isnull().sum() == 29


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_unseen_years_get_the_true_climate_across_calendars_units_and_gaps(calendar):
    observed = invent(units="degF")
    observed = observed.where(np.random.default_rng(0).random(observed["tas"].shape) > 0.3)
    model = invent(40, seed=1, calendar=calendar, units="K", **BIASED)
    later = model.sel(time=slice("2001", None))
    adjusted = Adjustment.train(observed, model.sel(time=slice("2000"))).adjust(later)
    truth = invent(100, seed=2)
    assert (distances(later, truth) > 2).all()
    assert (distances(adjusted, truth) < 0.45).all()
    assert adjusted.indexes["time"].equals(later.indexes["time"])
    low, high, ranges = three(adjusted.sel(time=adjusted["time.month"] == 7))
    assert stats.spearmanr((low + high).ravel(), ranges.ravel())[0] == pytest.approx(0.48, abs=0.08)
    position = (adjusted["tas"] - adjusted["tasmin"]) / (adjusted["tasmax"] - adjusted["tasmin"])
    np.testing.assert_allclose(position, 0.4)


def test_a_model_without_bias_is_left_alone(historical):
    future = invent(seed=3, mean=14, spread=5, span=6, rho=0.1)
    adjusted = Adjustment.train(historical, historical).adjust(future)
    np.testing.assert_allclose(three(adjusted), three(future), atol=1e-4)


def test_the_change_in_each_quantile_is_kept(adjustment, historical):
    future = invent(start=2071, seed=3, **BIASED | {"mean": 14, "spread": 5.5, "span": 6})
    adjusted = adjustment.adjust(future), adjustment.adjust(historical)
    for month in (1, 7):
        changes = []
        for pair in (adjusted, (future, historical)):
            parts = [three(run.sel(time=run["time.month"] == month)) for run in pair]
            new, old = (
                np.quantile([p[0] + p[2] / 2, p[2]], [0.1, 0.5, 0.9], axis=(1, 2)) for p in parts
            )
            changes.append(new - old)
        np.testing.assert_allclose(*changes, atol=0.3)


def test_a_long_run_keeps_its_trend_to_its_ends_and_has_no_seam(adjustment):
    run = invent(150, 1951, seed=4, warming=0.06, **BIASED)
    adjusted = adjustment.adjust(run)
    correction = (adjusted["tasmin"] + adjusted["tasmax"] - run["tasmin"] - run["tasmax"]) / 2
    by_decade = correction.mean("station").resample(time="10YS").mean()
    assert np.ptp(by_decade.to_numpy()) < 0.2
    part = adjustment.adjust(run, period=slice("2031-03", 2044))
    xr.testing.assert_identical(part, adjusted.sel(time=slice("2031-03", "2044")))


@given(st.integers(1, 200), st.integers(10, 50), st.integers(0, 60))
@settings(max_examples=25)
def test_the_weights_of_windows_add_up_and_change_slowly(count, length, gap):
    years = 1950 + np.arange(count * 12) / 12
    years[len(years) // 2 :] += gap
    total = np.zeros(years.size)
    for window in plan_windows(years, length):
        total[window.used] += window.weights
        assert np.isin(window.used, window.fitted).all()
        assert np.ptp(years[window.fitted]) <= length + 0.5
        assert (abs(np.diff(window.weights)) <= 2 * np.diff(years[window.used]) + 1e-9).all()
    np.testing.assert_allclose(total, 1)


@pytest.mark.parametrize("days", [1, 40, 400])
def test_a_short_run_keeps_its_warming(adjustment, days):
    run = invent(2, 2090, seed=5, **BIASED).isel(time=slice(days))
    warmer = run.map(lambda values: values.copy(data=values.data + 6), keep_attrs=True)
    one, other = (adjustment.adjust(each)["tasmax"] for each in (run, warmer))
    np.testing.assert_allclose(other - one, 6, atol=1e-6)


def test_a_series_with_few_days_in_a_long_run_is_still_adjusted(adjustment, historical):
    run = historical.copy(deep=True)
    run["tasmin"][0, 20:] = np.nan
    run["tasmin"][1, 5], run["tasmax"][1, 6] = run["tasmax"][1, 5] + 1, -9999
    with pytest.warns(xfpl.XfplWarning, match="above the maximum|missing-value mark"):
        adjusted = adjustment.adjust(run)
    is_known = run["tasmin"].notnull() & (run["tasmax"] > -99)
    np.testing.assert_array_equal(adjusted["tasmax"].notnull(), is_known)
    assert adjusted["tasmin"][1, 5] < adjusted["tas"][1, 5] < adjusted["tasmax"][1, 5]


def test_a_range_that_collapses_stays_positive():
    adjustment = Adjustment.train(invent(5, span=0.8), invent(5, seed=1, span=12))
    assert three(adjustment.adjust(invent(5, seed=2, span=4)))[2].min() > 0


def test_the_form_of_the_simulation_is_kept(adjustment, historical, tmp_path):
    run = historical.astype(np.float32).transpose("time", "station").rename(tasmin="tn")
    run = run.assign_attrs(history="made up", model="x").assign_coords(height=2.0)
    run["tn"].attrs |= {"comment": "low", "valid_range": [-80, 60]}
    adjusted = adjustment.adjust(run)
    assert adjusted["tasmin"].dims == ("time", "station")
    assert adjusted["tasmin"].dtype == np.float32
    assert adjusted["tasmin"].attrs["comment"] == "low"
    assert "valid_range" not in adjusted["tasmin"].attrs
    assert (adjusted.attrs["model"], adjusted["height"]) == ("x", 2)
    assert adjusted.attrs["history"].startswith("made up\nminimum and maximum adjusted")
    adjusted.to_netcdf(tmp_path / "adjusted.nc")


def test_stations_are_matched_by_label(adjustment, historical):
    whole = adjustment.adjust(historical)
    xr.testing.assert_identical(adjustment.adjust(historical.isel(station=[1, 0])), whole)
    xr.testing.assert_identical(
        adjustment.adjust(historical.sel(station="b")), whole.sel(station="b")
    )


def test_members_have_their_own_history_or_else_the_mean_one(observed):
    def ensemble(offsets):
        runs = [invent(8, seed=1, mean=8 + offset) for offset in offsets.values()]
        return xr.concat(runs, xr.DataArray(list(offsets), dims="member", name="member"))

    historical, run = ensemble({"r1": 0, "r2": 4}), ensemble({"r2": 4, "new": 3, "r1": 0})
    for pool, wanted in ((False, [8, 9, 8]), (True, [10, 9, 6])):
        adjustment = Adjustment.train(observed, historical, pool_members=pool)
        with nullcontext() if pool else pytest.warns(xfpl.XfplWarning, match="member new"):
            adjusted = adjustment.adjust(run)
        means = (adjusted["tasmin"] + adjusted["tasmax"]).mean(["station", "time"]) / 2
        np.testing.assert_allclose(means, wanted, atol=0.15)
        xr.testing.assert_allclose(
            adjustment.adjust(run.sel(member="r2")), adjusted.sel(member="r2")
        )


def test_bad_places_get_a_status_and_one_warning():
    observed = at_stations([9.5, 30.0, 10.0, 10.2], [60.2, 60.0, 60.0, 59.5], years=4)
    observed["tasmin"][2, 100:], observed["tasmax"][3] = np.nan, np.nan
    model = invent(4, seed=1, places=GRID)
    with pytest.warns(
        xfpl.XfplWarning, match="3 of 4 places.*outside the model's grid: s1"
    ) as caught:
        adjusted = Adjustment.train(observed, model).adjust(model)
    assert len(caught) == 1
    names = [xfpl.Status(status).name for status in adjusted["status"].to_numpy()]
    assert names == ["GOOD", "OUTSIDE_MODEL", "TOO_FEW", "NO_DATA"]
    assert adjusted["tasmin"].count("time").to_numpy().tolist() == [1461, 0, 0, 0]


def test_summers_alone_can_be_adjusted(observed, historical):
    summers = historical.sel(time=historical["time.season"] == "JJA")
    adjustment = Adjustment.train(observed, summers)
    wanted = observed["tasmax"].sel(time=summers["time"]).mean().item()
    assert adjustment.adjust(summers)["tasmax"].mean(skipna=False) == pytest.approx(
        wanted, abs=0.15
    )
    with pytest.warns(xfpl.XfplWarning, match="train on whole years"):
        assert adjustment.adjust(historical)["tasmax"].sel(time="1990-01").isnull().all()


def test_places_between_unrelated_cells_keep_their_spread_and_the_change_in_it():
    observed = at_stations([9.5, 10.0], [59.5, 60.0])
    model = invent(seed=1, places=GRID, **BIASED)
    adjustment = Adjustment.train(observed, model)
    for spread, wanted in ((4.5, 3), (6, 4.5)):
        adjusted = adjustment.adjust(invent(seed=2, places=GRID, **BIASED | {"spread": spread}))
        midpoints = (adjusted["tasmin"] + adjusted["tasmax"]).groupby("time.dayofyear")
        np.testing.assert_allclose(midpoints.std(ddof=1).mean("dayofyear") / 2, wanted, rtol=0.07)
    one_cell = Adjustment.train(observed.isel(station=1), model.sel(lat=60, lon=10))
    xr.testing.assert_allclose(
        one_cell.adjust(model.sel(lat=60, lon=10)),
        adjustment.adjust(model).isel(station=1),
        atol=1e-4,
    )


def test_the_same_grid_is_found_under_other_names_and_longitudes():
    grid = {"lat": [50.0, 51.0], "lon": [-3.0, -2.0, -1.0]}
    observed, model = invent(4, places=grid), invent(4, seed=1, places=grid, **BIASED)
    other = model.assign_coords(lon=model["lon"] + 360).sortby("lat", ascending=False)
    other = other.rename(lat="latitude", lon="longitude")
    wanted = Adjustment.train(observed, model).adjust(model)
    adjustment = Adjustment.train(observed, other)
    xr.testing.assert_identical(adjustment.adjust(other), wanted)
    xr.testing.assert_identical(
        adjustment.adjust(other.isel(longitude=[1, 2])), wanted.isel(lon=[1, 2])
    )


@pytest.mark.parametrize("places", ["same", "stations", "finer"])
def test_chunks_and_files_change_no_number(places, tmp_path):
    model = invent(4, seed=1, places={"member": [1, 2], **GRID}, **BIASED).transpose("time", ...)
    model["tasmin"][..., 0, 0] = np.nan
    observed = {
        "same": lambda: invent(4, places=GRID).where(
            model["tasmin"][0, 0].drop_vars(["time", "member"]).notnull()
        ),
        "stations": lambda: at_stations([9.2, 10.7], [59.3, 60.1], years=4),
        "finer": lambda: invent(4, places={"lat": [59.2, 59.7], "lon": [9.1, 9.6, 10.1]}),
    }[places]()
    eager = Adjustment.train(observed, model).adjust(model)
    assert not eager.chunks
    assert eager["tasmin"].dims[:2] == ("time", "member")
    assert eager["tasmin"].notnull().mean() > 0.8
    chunked = model.chunk(time=500, lat=2, member=1)
    Adjustment.train(observed.chunk(time=700), chunked).save(tmp_path / "adjustment.nc")
    adjustment = Adjustment.load(tmp_path / "adjustment.nc")
    with nothing_computed():
        lazy = adjustment.adjust(chunked)
    xr.testing.assert_identical(lazy.compute(), eager)


@pytest.fixture(scope="module")
def mapped(region):
    raster = xfpl.raster_covariates(region.dem)
    stations = region.stations
    lon, lat = (
        np.linspace(min(stations[n].data) - 1, max(stations[n].data) + 1, 5) for n in ("lon", "lat")
    )
    model = invent(4, 1991, seed=1, places={"lat": lat, "lon": lon}, units="K", **BIASED)
    model = model.transpose("time", ...).astype(np.float32)
    return Adjustment.train(stations, model, covariates=raster), model, raster


def test_covariates_give_every_land_cell_its_own_climate(mapped, region, tmp_path):
    adjustment, model, raster = mapped
    adjusted = adjustment.adjust(model, period=slice("1992", "1992")).compute()
    assert adjusted["tasmin"].dims == ("time", "y", "x")
    is_land = raster["altitude"].notnull().to_numpy()
    np.testing.assert_array_equal(adjusted["status"] == 0, is_land)
    np.testing.assert_array_equal((adjusted["tasmin"] < adjusted["tasmax"]).all("time"), is_land)
    means = adjusted["tas"].mean("time").to_numpy()[is_land]
    assert stats.linregress(raster["altitude"].to_numpy()[is_land], means).slope < -0.003
    adjustment.save(tmp_path / "adjustment.nc")
    again = Adjustment.load(tmp_path / "adjustment.nc").adjust(model, period=slice("1992", "1992"))
    xr.testing.assert_allclose(again, adjusted, atol=1e-4)
    xfpl.write(again, tmp_path / "adjusted.nc")


def test_the_edges_of_model_cells_do_not_show(mapped):
    adjustment, model, _ = mapped
    values = adjustment.adjust(model, period=slice("1992", "1992"))["tasmax"]
    # The model's cells are unrelated, so taking the nearest would give steps of over 4 K.
    assert (values - values.mean("time")).diff("x").std("time").max() < 1.5


def test_covariates_give_new_sites_a_climate(region):
    sites = region.stations.fpl.covariates(xfpl.raster_covariates(region.dem))
    model = invent(6, 1991, seed=1, places={}, **BIASED)
    adjusted = Adjustment.train(region.stations.isel(station=slice(5, None)), model, sites).adjust(
        model
    )
    assert adjusted["tasmin"].dims == ("time", "station")
    error = adjusted["tasmax"].mean("time") - region.stations["tasmax"].mean("time")
    assert abs(error[:5]).mean() < 0.5 * region.stations["tasmax"].mean("time").std()


@pytest.mark.filterwarnings("ignore:.*(a minimum above the maximum|counts as bias)")
def test_bad_calls_are_refused(adjustment, observed, historical):
    on_grid = invent(4, places=GRID)
    at_sites = Adjustment.train(at_stations([9.5], [60.0], years=4), on_grid)
    for call, message in [
        (lambda: Adjustment.train(observed["tasmin"], historical), "observed is a DataArray"),
        (lambda: Adjustment.train(observed, historical[["tasmax"]]), "no tasmin in historical"),
        (lambda: Adjustment.train(observed, historical.isel(time=slice(20))), "too little"),
        (lambda: Adjustment.train(observed, historical.rename(station="site")), "same dimension"),
        (lambda: Adjustment.train(observed, on_grid), "lon and lat"),
        (lambda: Adjustment.train(on_grid, on_grid, on_grid), "needs stations"),
        (lambda: adjustment.adjust(historical.rename(tasmin="tasmax", tasmax="tasmin")), "swapped"),
        (
            lambda: adjustment.adjust(historical.resample(time="MS").mean(keep_attrs=True)),
            "monthly",
        ),
        (lambda: adjustment.adjust(historical.isel(time=slice(0))), "no days"),
        (lambda: adjustment.adjust(historical, period=slice("2200", None)), "has no day"),
        (lambda: adjustment.adjust(historical, period="1990"), "slice of dates"),
        (lambda: adjustment.adjust(historical, window=2), "at least 10"),
        (lambda: adjustment.adjust(on_grid), "does not have the places"),
        (lambda: at_sites.adjust(on_grid.assign_coords(lon=on_grid["lon"] + 0.3)), "lacks 2"),
    ]:
        with pytest.raises(xfpl.InputError, match=message):
            call()


def test_a_cluster_gives_the_same_numbers(mapped, adjustment, historical):
    on_raster, model, _ = mapped
    month = slice("1992-07", "1992-07")
    lazy = (
        on_raster.adjust(model.chunk(time=400), period=month),
        adjustment.adjust(historical.chunk()),
    )
    # Every task survives the journey to another process.
    lazy = pickle.loads(cloudpickle.dumps(lazy))
    wanted = on_raster.adjust(model, period=month).compute(), adjustment.adjust(historical)
    with local_client() as client:
        for one, other in zip(lazy, wanted, strict=True):
            xr.testing.assert_identical(one.compute(scheduler=client), other)


@pytest.mark.parametrize("calendar", ["360_day", "standard"])
def test_a_period_may_name_days_that_the_calendar_lacks(adjustment, calendar):
    run = invent(3, 1990, calendar=calendar)
    for first, last in [("1991-01-01", "1991-12-31"), ("1990-12-31", "1992-02-30")]:
        written = run.indexes["time"].strftime("%Y-%m-%d")
        found = adjustment.adjust(run, period=slice(first, last)).indexes["time"]
        assert list(found.strftime("%Y-%m-%d")) == [d for d in written if first <= d <= last]


@pytest.mark.parametrize(
    "choose",
    [
        lambda n: at_stations([9.0, 10, 11], [60.0] * 3, years=3).isel(station=n),
        lambda n: (
            at_stations([9.0, 10, 11], [60.0] * 3, years=3).isel(station=n).drop_vars("station")
        ),
        lambda n: invent(3, places={"site": [4, 5, 6]}).isel(site=n),
        lambda n: invent(3, places=GRID).isel(lat=n),
    ],
)
def test_the_run_of_another_place_is_refused(choose, tmp_path):
    trained = Adjustment.train(choose(0), choose(0))
    trained.save(tmp_path / "adjustment.nc")
    for adjustment in (trained, Adjustment.load(tmp_path / "adjustment.nc")):
        assert adjustment.adjust(choose(0).assign_coords(member=3))["tasmin"].notnull().all()
        with pytest.raises(xfpl.InputError, match="another place"):
            adjustment.adjust(choose(2))


def test_a_single_series_is_remembered_apart_from_the_observed_places():
    observed = at_stations([9.0, 10], [60.0, 60], years=3)
    model = invent(3, places=GRID)
    adjustment = Adjustment.train(observed, model.isel(lat=[0], lon=[0]))
    same = model.isel(lat=0, lon=0).assign_coords(lon=369.0)
    assert adjustment.adjust(same).sizes["station"] == 2
    with pytest.raises(xfpl.InputError, match="another place"):
        adjustment.adjust(model.isel(lat=[0], lon=[1]))


def test_the_label_of_one_observed_station_selects_the_models_series():
    observed, model = invent(3).isel(station=1), invent(3, seed=1, **BIASED)
    wanted = Adjustment.train(observed, model.sel(station="b")).adjust(model.sel(station="b"))
    adjustment = Adjustment.train(observed, model)
    xr.testing.assert_identical(adjustment.adjust(model.isel(station=[1, 0])), wanted)
    with pytest.raises(xfpl.InputError, match="share no station"):
        adjustment.adjust(model.isel(station=[0]))
    with pytest.raises(xfpl.InputError, match="no labels"):
        adjustment.adjust(model.drop_vars("station"))


def test_one_member_can_stand_in_for_the_observations():
    model = invent(3, places={"member": [1, 2]})
    adjusted = Adjustment.train(model.sel(member=1), model).adjust(model)
    assert adjusted["member"].values.tolist() == [1, 2]


def test_a_time_zone_that_the_bounds_cancel_is_not_applied_again(adjustment):
    run = invent(3, 1990)
    days = np.arange(run.sizes["time"], dtype=float)
    clock = {"units": "days since 1990-01-01 00:00 +10:00", "bounds": "time_bnds"}
    stored = run.assign_coords(time=("time", days + 1, clock))
    stored["time_bnds"] = ("time", "bnds"), np.column_stack([days, days + 1])
    period = slice("1991-02", "1991-03")
    found, wanted = (adjustment.adjust(x, period=period) for x in (xr.decode_cf(stored), run))
    np.testing.assert_allclose(found["tasmax"], wanted["tasmax"])


def test_a_cell_beyond_the_models_grid_gets_no_other_cells_days():
    model = invent(3, seed=1, places=GRID).isel(lat=[0, 1])
    with pytest.warns(xfpl.XfplWarning, match="3 outside the model's grid"):
        adjusted = Adjustment.train(invent(3, places=GRID), model).adjust(model)
    assert adjusted["tasmin"].notnull().any(["lon", "time"]).values.tolist() == [True, True, False]


def test_stacked_places_keep_their_index():
    observed = invent(3, places=GRID).stack(station=["lat", "lon"])
    adjusted = Adjustment.train(observed, observed).adjust(observed)
    xr.testing.assert_allclose(adjusted.drop_vars("status"), observed, atol=1e-4)


@pytest.mark.parametrize("places", [GRID, {"lat": [59.2, 59.7], "lon": [9.1, 9.6]}])
def test_a_lazy_state_is_not_computed_until_it_is_used(places, tmp_path):
    model = invent(3, seed=1, places=GRID)
    adjustment = Adjustment.train(invent(3, places=places), model)
    with nothing_computed():
        lazy = Adjustment.from_dataset(adjustment.to_dataset().chunk(lat=1, window=5))
    adjusted = lazy.adjust(model)
    assert adjusted["tasmin"].chunks
    xr.testing.assert_identical(adjusted.compute(), adjustment.adjust(model))
    lazy.save(tmp_path / "adjustment.nc")
    xr.testing.assert_identical(xfpl.load(tmp_path / "adjustment.nc").adjust(model), adjusted)


def test_validation_gives_the_errors_of_an_adjustment_of_the_first_half(
    adjustment, observed, historical
):
    skill = adjustment.validate(observed, historical)
    assert skill["error"].dims == ("approach", "quantity", "month", "station")
    assert (skill.training_years, skill.judged_years) == ("1981–1990", "1991–2000")

    def july(data, years):
        return three(data.sel(station="b", time=data["time.month"] == 7).sel(time=years))

    early, late = slice("1990"), slice("1991", None)
    first = Adjustment.train(observed.sel(time=early), historical.sel(time=early))
    raw, truth = np.array(july(historical, late)), np.array(july(observed, late))
    bias = np.mean(july(historical, early), axis=1) - np.mean(july(observed, early), axis=1)
    adjusted = np.array(july(first.adjust(historical.sel(time=late)), late))
    for approach, days in {"xfpl": adjusted, "baseline": raw - bias[:, None], "raw": raw}.items():
        found = skill.sel(approach=approach, month=7, station="b")
        distance = list(map(stats.wasserstein_distance, days, truth))
        tails = abs(np.subtract(*(np.quantile(x, [0.01, 0.99], axis=1) for x in (days, truth))))
        np.testing.assert_allclose(found["error"], distance, atol=0.03)
        np.testing.assert_allclose(found["bias"], (days - truth).mean(axis=1), atol=0.04)
        np.testing.assert_allclose(found["tail_error"], tails.mean(axis=0), atol=0.02)


def test_validation_is_lazy_keeps_members_and_pools_them_as_in_training():
    observed = at_stations([9.5, 30.0], [60.0, 60.0], years=6)
    runs = [invent(6, seed=1, places=GRID, mean=mean) for mean in (6, 10)]
    model = xr.concat(runs, "member").chunk(time=1000)
    for pool, difference in ((False, 0), (True, 4)):
        with pytest.warns(xfpl.XfplWarning, match="outside"):
            adjustment = Adjustment.train(observed, model, pool_members=pool)
        skill = adjustment.validate(observed, model)
        assert skill["error"].chunks
        assert skill["status"].values.tolist() == [0, xfpl.Status.OUTSIDE_MODEL]
        bias = skill["bias"].sel(approach="xfpl", quantity="tasmin").compute()
        assert bias.sel(station="s1").isnull().all()
        assert bias.diff("member").mean() == pytest.approx(difference, abs=0.2)
    with pytest.raises(xfpl.InputError, match="observed has only one year"):
        adjustment.validate(observed.sel(time="1981"), model)


def test_a_place_beside_a_cell_with_too_few_days_says_so():
    model = invent(3, seed=1, places=GRID)
    model["tasmin"][0, 0, 100:] = np.nan
    with pytest.warns(xfpl.XfplWarning, match="1 of 2 places.*too few days.*s0"):
        adjustment = Adjustment.train(at_stations([9.8, 10.5], [59.8, 60.5], years=3), model)
    assert adjustment.adjust(model)["status"].values.tolist() == [xfpl.Status.TOO_FEW, 0]


def test_tiles_leave_no_trace(monkeypatch):
    observed = invent(3, places={"lat": [59.1, 59.6, 60.3, 60.8], "lon": np.linspace(9.1, 10.9, 6)})
    model = invent(3, seed=1, places=GRID)
    adjustment = Adjustment.train(observed, model)
    whole = adjustment.adjust(model)
    monkeypatch.setattr("xfpl.downscaling.adjusting._VALUES_PER_BLOCK", 4 * 366)
    tiled = adjustment.adjust(model.chunk())
    assert tiled["tasmin"].data.numblocks == (2, 3, 3)
    xr.testing.assert_allclose(tiled.compute(), whole, atol=1e-5)


def test_runs_that_do_not_belong_together_are_named(tmp_path):
    observed = at_stations([-100.0], [40.0], years=3)
    model = invent(3, seed=1, places={}).assign_attrs(source_id="MIROC6")
    with pytest.warns(xfpl.XfplWarning, match="km from the model's nearest series"):
        Adjustment.train(observed, model.assign_coords(lon=0.0, lat=40.0))
    with pytest.warns(xfpl.XfplWarning, match="2071–2073.*(shares no year|in between)") as caught:
        Adjustment.train(observed, invent(3, 2071, places={}))
    assert "shares no year" in str(caught[0].message)
    Adjustment.train(observed, model).save(tmp_path / "adjustment.nc")
    with pytest.warns(xfpl.XfplWarning, match="CanESM5.*MIROC6"):
        xfpl.load(tmp_path / "adjustment.nc").adjust(model.assign_attrs(source_id="CanESM5"))


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("places", [{"station": ["a", "b"]}, GRID])
def test_a_place_that_the_simulation_lacks_is_not_called_good(places, is_lazy):
    observed = at_stations([9.2, 10.8], [59.2, 60.8], years=3) if places is GRID else invent(3)
    model = invent(3, seed=1, places=places)
    adjustment = Adjustment.train(observed, model)
    model["tasmin"][(0,) * len(places)] = np.nan
    with pytest.warns(xfpl.XfplWarning, match="no days at some places"):
        adjusted = adjustment.adjust(model.chunk(time=400) if is_lazy else model).compute()
    assert adjusted["status"].values.tolist() == [xfpl.Status.NO_DATA, 0]
    assert adjusted["tasmin"].count("time").values.tolist() == [0, 1095]


@pytest.mark.parametrize("fault", ["swapped", "tenths"])
def test_an_implausible_observed_station_is_called_so(fault):
    places = {"station": ["a", "b", "c"]}
    observed, model = invent(3, places=places), invent(3, seed=1, places=places)
    low, high = (observed[name][0].values.copy() for name in ("tasmin", "tasmax"))
    wrong = (high, low) if fault == "swapped" else (10 * low, 10 * high)
    observed["tasmin"][0], observed["tasmax"][0] = wrong
    with pytest.warns(xfpl.XfplWarning, match="1 of 3 places.*swapped or in wrong units: a"):
        adjusted = Adjustment.train(observed, model).adjust(model)
    assert adjusted["status"].values.tolist() == [xfpl.Status.IMPLAUSIBLE, 0, 0]
    assert adjusted["tasmin"][0].isnull().all()


def test_the_result_says_what_it_was_made_from(tmp_path):
    observed = invent(3).assign_attrs(title="Hill stations")
    model = invent(3, seed=1).assign_attrs(model_id="RCA4", driving_model_id="EC-EARTH")
    Adjustment.train(observed, model).save(tmp_path / "adjustment.nc")
    run = invent(3, 2071).assign_attrs(tracking_id="hdl:21.14100/abc", product="model-output")
    attrs = xfpl.load(tmp_path / "adjustment.nc").adjust(run).attrs
    assert (attrs["observations"], attrs["training_years"]) == (
        "Hill stations; 2 series",
        "1981–1983",
    )
    assert attrs["driving_model"] == "RCA4, driven by EC-EARTH"
    assert attrs["product"] == "bias-adjusted-output"
    assert "tracking_id" not in attrs


@pytest.mark.parametrize("places", [GRID, {"lat": [59.2, 59.7], "lon": [9.1, 9.6]}])
def test_a_lazy_training_waits_and_gives_the_same_numbers(places, tmp_path):
    observed, model = invent(3, places=places), invent(3, seed=1, places=GRID, **BIASED)
    observed["tasmin"][0, 0] = np.nan
    # A model on another grid is probed for cells without data.
    with nothing_computed():
        run = model.chunk(time=400, lat=2) if places is GRID else model
        lazy = Adjustment.train(observed.chunk(time=500, lon=1), run, compute=False)
        adjusted = lazy.adjust(run)
    wanted = Adjustment.train(observed, model).adjust(model)
    xr.testing.assert_allclose(adjusted.compute(), wanted, atol=1e-5)
    lazy.save(tmp_path / "adjustment.nc")
    xr.testing.assert_allclose(
        xfpl.load(tmp_path / "adjustment.nc").adjust(model), wanted, atol=1e-5
    )


def test_a_map_marks_unlike_cells_and_serves_other_sites(mapped, region):
    adjustment, model, raster = mapped
    july = slice("1992-07", "1992-07")
    cells = adjustment.adjust(model, period=july).compute()
    np.testing.assert_array_equal(cells["dissimilarity"].notnull(), raster["altitude"].notnull())
    row, column = np.argwhere(cells["status"].values == 0)[700]
    lon, lat = flat_lonlat(raster, ("y", "x")).reshape(2, *cells["status"].shape)[:, row, column]
    cell, height = cells.isel(y=row, x=column), float(raster["altitude"][row, column])
    sites = {"lon": [lon, lon, lon + 40], "lat": [lat] * 3, "alt": [height, height + 3000, 0]}
    with pytest.warns(xfpl.XfplWarning, match="outside|1 of 3 places|contradict the DEM"):
        own = adjustment.adjust(model, period=july, sites=sites).compute()
    np.testing.assert_allclose(own["tasmax"].isel(site=0), cell["tasmax"], atol=0.05)
    assert (own["tasmax"].isel(site=1) < cell["tasmax"] - 10).all()
    assert own["dissimilarity"][1] > 1 + own["dissimilarity"][0]
    assert own["status"][2] and own["tasmax"].isel(site=2).isnull().all()
    part = raster.isel(y=slice(20, 24), x=slice(30, 35))
    wanted = cells.isel(y=slice(20, 24), x=slice(30, 35))
    xr.testing.assert_allclose(adjustment.adjust(model, period=july, sites=part), wanted, atol=1e-3)
    with pytest.raises(xfpl.InputError, match="trained with covariates="):
        Adjustment.train(region.stations, model).adjust(model, sites=sites)


def test_validation_of_a_map_leaves_stations_out(mapped, region):
    adjustment, model, _ = mapped
    observed = region.stations.isel(station=slice(14)).copy(deep=True)
    for name in ("tasmin", "tasmax", "tas"):
        observed[name][{"station": 3}] -= 4  # a frost hollow, which no neighbour can foresee
    skill = adjustment.validate(observed, model)
    assert skill.left_out == "stations"
    bias = skill["bias"].sel(quantity="tasmin").mean("month")
    assert bias.sel(approach="xfpl")[3] == pytest.approx(4, abs=1.2)
    errors = skill["error"].mean(["quantity", "month", "station"])
    assert (
        errors.sel(approach="xfpl") < errors.sel(approach="baseline") < errors.sel(approach="raw")
    )
    frost = skill.sel(indicator="frost_days", approach="xfpl").sum("month")
    is_frost = (observed["tasmin"] < 0).where(observed["tasmin"].notnull())
    counted = 365 * is_frost.groupby("time.month").mean().mean("month")
    np.testing.assert_allclose(frost["observed_days"], counted, atol=3)
    assert frost["days_bias"][3] < -15
