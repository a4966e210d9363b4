import numpy as np
import pytest
import xarray as xr
from helpers import TRUTH, daily, ranges
from scipy import signal, special, stats
from timed_series import persistent_ranges

from xfpl import Status, XfplWarning
from xfpl.fitting.bootstrap import count_copies


def test_intervals_cover_the_truth_on_autocorrelated_data():
    rho, series, days = 0.6, 100, 20 * 365
    shocks = np.random.default_rng(0).normal(0, np.sqrt(1 - rho**2), (series, days))
    data = ranges(TRUTH.quantile(special.ndtr(signal.lfilter([1], [1, -rho], shocks))))
    replicates = (
        data.chunk(station=25).fpl.bootstrap(replicates=200, seed=0).fpl.quantile([0.5, 0.95])
    )
    low, high = np.quantile(replicates, [0.05, 0.95], axis=replicates.get_axis_num("replicate"))
    truth = TRUTH.quantile([0.5, 0.95])[:, None, None]
    coverage = ((low < truth) & (truth < high)).mean(axis=(1, 2))
    assert ((coverage >= 0.85) & (coverage <= 0.95)).all(), coverage


@pytest.mark.filterwarnings("ignore:some series have under 5 years")
def test_a_winter_stays_in_one_piece():
    data = daily(station=1).fpl.dtr().sel(time=slice("2001-12", "2003-02"))
    apart = data + 20 * (data["time"] > np.datetime64("2002-07-01"))
    replicates = (
        apart.assign_attrs(units="K").fpl.bootstrap(replicates=30, seed=0).sel(season="DJF")
    )
    assert (replicates["n_obs"] == 90).all()
    assert np.unique(replicates["location"]).size == 2
    assert (replicates["scale"] < 6).all()


def test_one_year_gives_no_interval():
    replicates = daily(years=1).fpl.bootstrap(replicates=3, seed=0, seasons=["JJA"])
    assert (replicates["status"] == Status.TOO_FEW).all()


def test_the_seed_decides():
    data = daily(years=6)
    one, same, other = (data.fpl.bootstrap(replicates=5, seed=seed) for seed in (1, 1, 2))
    xr.testing.assert_identical(one, same)
    with pytest.raises(AssertionError):
        xr.testing.assert_equal(one, other)


def test_a_short_record_warns():
    with pytest.warns(XfplWarning, match="under 5 years"):
        daily(years=3).fpl.bootstrap(replicates=2, seed=0)


def test_intervals_from_five_years_hold():
    data = persistent_ranges(250, years=5, yearly=0, slope=0)
    medians = data.fpl.bootstrap(replicates=100, seed=0, seasons=["JJA"])["location"]
    lower, upper = medians.fpl.interval(0.9)
    assert ((lower < 8) & (upper > 8)).mean() > 0.84


def test_years_are_drawn_as_from_an_urn():
    copies, _ = count_copies(np.arange(1991, 2004), 20_000, key=1)
    assert (copies.sum(axis=1) == 10).all()
    for times, chance in enumerate(stats.binom(10, 1 / 13).pmf(range(4))):
        np.testing.assert_allclose((copies == times).mean(axis=0), chance, atol=0.012)


def test_one_seed_pairs_the_same_years_and_no_others():
    data = persistent_ranges(1, years=40, slope=1.5)[0]

    def medians(first, last):
        part = data.where((data["time.year"] >= first) & (data["time.year"] <= last))
        return part.fpl.bootstrap(seed=0, replicates=150, seasons=["JJA"])["location"].squeeze()

    early = medians(1991, 2010)
    assert abs(xr.corr(early, medians(2011, 2030))) < 0.25
    assert xr.corr(early, medians(1992, 2010)) > 0.7
