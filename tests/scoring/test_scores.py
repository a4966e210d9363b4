"""Scores, and the methods on parameters."""

import itertools

import numpy as np
import pytest
import xarray as xr
from helpers import PARAMETERS, SEASONS, TRUTH, as_fpl, daily, ranges
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from statsmodels.tsa.stattools import acf

import xfpl
from xfpl import InputError

DATA = daily()


@pytest.fixture(scope="module")
def params():
    return DATA.fpl.fit()


def test_each_day_is_scored_by_its_own_season(params):
    y = DATA.fpl.dtr()
    of_day = as_fpl(params.sel(season=y["time.season"]))
    assert_allclose(DATA.fpl.pit(params), of_day.cdf(y.values))
    by_day = DATA.fpl.crps(params, reduce=False)
    assert_allclose(by_day, of_day.crps(y.values))
    assert_allclose(DATA.fpl.crps(params), by_day.groupby("time.season").mean().sel(season=SEASONS))


def test_calibration(params):
    shifted = params.assign(location=params["location"] - 1, scale=params["scale"] * 0.7)
    groups, found = DATA.fpl.pit(shifted).groupby("time.season"), DATA.fpl.calibration(shifted)
    assert_allclose(found["e_mu"], groups.mean().sel(season=SEASONS) - 0.5)
    assert_allclose(found["e_sigma"], groups.std(ddof=1).sel(season=SEASONS) - 12**-0.5)
    assert (found["e_mu"] > 0).all()


def test_a_randomised_pit_is_uniform_on_rounded_data():
    data = ranges(TRUTH.sample(5000, seed=0).round())
    truth = xr.Dataset(
        dict(location=7, scale=4, tail_weight=0.3, left_shape=0.45, right_shape=0.15)
    )
    plain, spread = data.fpl.pit(truth), data.fpl.pit(truth, resolution=1, seed=0)
    assert (
        stats.kstest(plain[0], "uniform").pvalue
        < 1e-6
        < 0.01
        < stats.kstest(spread[0], "uniform").pvalue
    )


def test_a_value_outside_the_support():
    box = xr.Dataset(dict(location=6, scale=2, tail_weight=0, left_shape=1, right_shape=1))
    data = ranges([1.0, 30.0])
    assert_array_equal(data.fpl.pit(box), [[0, 1]])
    assert_allclose(data.fpl.crps(box, reduce=False), [[3 + 4 / 3, 22 + 4 / 3]])


def test_parameters_are_paired_by_label(params):
    whole = DATA.fpl.crps(params)
    found = DATA.fpl.crps(params.sel(station=[12, 10], season=["JJA", "DJF"]))
    xr.testing.assert_equal(found, whole.sel(station=[10, 12], season=["JJA", "DJF"]))
    assert DATA.sel(station=11).fpl.crps(params.sel(season="MAM")) == whole.sel(
        station=11, season="MAM"
    )
    assert DATA.fpl.pit(params.sel(season=["JJA"])).notnull().sum() == 3 * 3 * 92


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.assign_coords(station=["a", "b", "c"]), "share no station"),
        (lambda p: p.rename(station="site"), "same places"),
        (lambda p: p.assign(location=p["location"].assign_attrs(units="degF")), "degF"),
        (lambda p: p.assign_coords(season=list("abcd")), "season 'b'|season 'a'"),
        (lambda p: p.drop_vars("scale"), "lacks the parameters scale"),
        (lambda p: p["location"], "DataArray"),
        (lambda p: p.assign_attrs(xfpl_format_version=99), "upgrade"),
    ],
)
def test_parameters_of_something_else_are_refused(params, change, message):
    with pytest.raises(InputError, match=message):
        DATA.fpl.crps(change(params))


def test_methods_on_parameters(params):
    d, column = as_fpl(params), np.array([0.1, 0.9])[:, None, None]
    assert params.fpl.quantile([0.1, 0.9]).dims == ("quantile", "season", "station")
    assert_allclose(params.fpl.quantile([0.1, 0.9]), d.quantile(column))
    for method in ("cdf", "sf", "pdf"):
        assert_allclose(getattr(params.fpl, method)([1, 9]), getattr(d, method)(10 * column))
    assert_allclose(params.fpl.cdf(params["location"]), 0.5)
    assert_allclose(
        params.fpl.moments().to_dataarray(), [d.mean(), d.var(), d.skewness(), d.kurtosis()]
    )
    with pytest.raises(InputError, match="0 to 1"):
        params.fpl.quantile(95)


def test_samples_follow_their_season(params):
    shifted = params.assign(
        location=params["location"] + xr.DataArray([0, 5, 10, 15], dims="season")
    )
    shifted["location"].attrs = params["location"].attrs
    drawn = shifted.fpl.sample(xr.date_range("2001", periods=3000, calendar="noleap"), seed=0)
    assert stats.kstest(drawn.fpl.pit(shifted).values.ravel(), "uniform").pvalue > 0.01


def test_custom_seasons_survive_a_plain_file(tmp_path):
    params = DATA.fpl.fit(seasons={"wet": [11, 12, 1], "dry": [6, 7]})
    params.to_netcdf(tmp_path / "params.nc")
    xr.testing.assert_identical(
        DATA.fpl.pit(xr.load_dataset(tmp_path / "params.nc")), DATA.fpl.pit(params)
    )


def test_competitors_match_scipy_and_quadrature():
    y = TRUTH.sample(60, seed=1)
    found = ranges(y).fpl.compare(seasons=None)["crps"].isel(station=0).to_series()
    assert list(found.index) == [
        "fpl_quantiles",
        "fpl_likelihood",
        "fpl_starship",
        "gl",
        "gamma",
        "lognormal",
    ]
    for name, family in (("gamma", stats.gamma), ("lognormal", stats.lognorm)):
        d = family(*family.fit(y, floc=0))
        x = np.linspace(0, 150, 300_001)
        below, step = d.cdf(x), np.searchsorted(np.sort(y), x, "right") / y.size
        assert_allclose(
            found[name], integrate.trapezoid(below**2 - 2 * below * step + step, x), rtol=1e-4
        )
    assert_allclose(found["fpl_starship"], xfpl.FPL.fit(y, "starship").crps(y).mean())
    assert_allclose(found["gl"], found["fpl_likelihood"], rtol=0.01)


def test_the_permutation_test_matches_enumeration():
    differences = np.array([0.3, -0.1, 0.25, 0.4, -0.05, 0.2, 0.15, 0.02])
    signs = 1 - 2 * ((np.arange(256)[:, None] >> np.arange(8)) & 1)
    exact = np.mean(abs(signs @ differences) >= differences.sum() - 1e-12)
    scores = xr.DataArray(np.r_[differences, np.nan] + 2, {"year": range(9)})
    found = xfpl.permutation_test(scores, (0 * scores + 2)[::-1])
    assert_allclose(
        [found["p_value"], found["difference"], found["n_pairs"]], [exact, differences.mean(), 8]
    )


def test_autocorrelation(region):
    y = DATA.fpl.dtr().isel(station=0)
    assert_allclose(y.fpl.autocorrelation(5, seasons=None), acf(y.values, adjusted=True, nlags=5))
    lagged = (
        region.stations.isel(station=slice(8)).fpl.autocorrelation(2).mean(["station", "season"])
    )
    assert_allclose(lagged, [1, 0.4, 0.16], atol=0.04)


def test_a_perfect_sample_has_a_uniform_pit_under_the_same_seed():
    params = xr.Dataset({name: float(getattr(TRUTH, name)) for name in PARAMETERS})
    params["location"].attrs["units"] = "K"
    drawn = params.fpl.sample(xr.date_range("1901", periods=40_000), seed=0)
    pit = drawn.copy(data=drawn.values.round()).fpl.pit(params, resolution=1, seed=0)
    assert stats.kstest(pit.dropna("time").values, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(("dim", "attrs"), [("lon", {}), ("x", {"units": "degrees_east"})])
def test_whole_longitudes_pair_across_the_seam(dim, attrs):
    data = daily(**{dim: 3}).assign_coords({dim: (dim, [0, 1, 359], attrs)})
    params = data.fpl.fit()
    turned = params.isel({dim: [2, 0, 1]}).assign_coords({dim: (dim, [-1, 0, 1], attrs)})
    xr.testing.assert_identical(data.fpl.crps(turned), data.fpl.crps(params))


def test_the_permutation_test_swaps_whole_blocks():
    scores = daily(years=7)["tas"] - 8.65
    sums = scores.groupby("time.year").sum(...).values
    signs = 1 - 2 * ((np.arange(128)[:, None] >> np.arange(7)) & 1)
    exact = np.mean(abs(signs @ sums) >= abs(sums.sum()) - 1e-9)
    for blocks in ("time.year", scores["time.year"][::-1]):
        found = xfpl.permutation_test(scores, 0 * scores, blocks=blocks)
        assert_allclose(found.to_dataarray(), [scores.mean(), exact, scores.size])
    for wrong in ("year", "time.age", xr.DataArray([1, 2], dims="model")):
        with pytest.raises(InputError, match="blocks must label"):
            xfpl.permutation_test(scores, 0 * scores, blocks=wrong)


def test_the_permutation_test_warns_of_places_and_days():
    located = DATA["tas"][0].rename(station="id").assign_coords(lon=("id", [1, 2, 3]))
    for scores in (DATA["tas"][0], DATA["tas"][:9, 0], located):
        with pytest.warns(xfpl.XfplWarning, match="share their weather"):
            xfpl.permutation_test(scores, 0 * scores)


@pytest.mark.parametrize("five", [(7, 4, 0.3, 0.45, 0.15), (7, 4, -0.4, 0, -0.3), (6, 4, 0, 1, 1)])
@pytest.mark.parametrize("threshold", [-5, 4, 7, 14, 40])
def test_the_weighted_crps_is_the_integral_over_one_side(five, threshold):
    fpl = xfpl.FPL(*five)

    def integral(function, start, end):
        inner = [x for x in (*fpl.support(), 7) if start < x < end]
        edges = itertools.pairwise([start, *sorted(inner), end])
        return sum(integrate.quad(lambda x: function(x) ** 2, *e, epsabs=1e-13)[0] for e in edges)

    for y in (1, 8, 20):
        high, low = max(y, threshold), min(y, threshold)
        above = integral(fpl.cdf, threshold, high) + integral(fpl.sf, high, np.inf)
        below = integral(fpl.cdf, -np.inf, low) + integral(fpl.sf, low, threshold)
        assert_allclose(fpl.crps(y, above=threshold), above, rtol=1e-6, atol=1e-12)
        assert_allclose(fpl.crps(y, below=threshold), below, rtol=1e-6, atol=1e-12)


def test_the_weighted_crps_is_that_of_the_package_scores(params):
    from scores.probability import tail_tw_crps_for_ensemble

    one, y = params.sel(station=10, season="JJA"), DATA.fpl.dtr().sel(station=10, time="2001-07")
    members = one.fpl.quantile((np.arange(20_000) + 0.5) / 20_000)
    for side, tail in (("above", "upper"), ("below", "lower")):
        expected = tail_tw_crps_for_ensemble(members, y, "quantile", 9, tail=tail)
        assert_allclose(y.fpl.crps(one, **{side: 9}), expected, rtol=1e-4)


def test_the_weighted_crps_keeps_gaps_and_takes_one_number(params):
    data = DATA.where(DATA["time.day"] > 1)
    parts = [data.fpl.crps(params, reduce=False, **{side: 8}) for side in ("above", "below")]
    assert_allclose(sum(parts), data.fpl.crps(params, reduce=False))
    assert DATA.fpl.crps(params * np.nan, above=99).isnull().all()
    for wrong in ({"above": 1, "below": 2}, {"above": [1, 2]}, {"below": np.nan}, {"above": "9"}):
        with pytest.raises(InputError, match="give one, as a number"):
            DATA.chunk().fpl.crps(params, **wrong)
