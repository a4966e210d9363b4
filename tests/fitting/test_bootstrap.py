import numpy as np
import pytest
import xarray as xr
from helpers import TRUTH, daily, ranges
from scipy import signal, special

from xfpl import Status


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
    replicates = daily(years=1).fpl.bootstrap(replicates=3, seed=0).sel(season="JJA")
    assert (replicates["status"] == Status.TOO_FEW).all()


def test_the_seed_decides():
    data = daily(years=6)
    one, same, other = (data.fpl.bootstrap(replicates=5, seed=seed) for seed in (1, 1, 2))
    xr.testing.assert_identical(one, same)
    with pytest.raises(AssertionError):
        xr.testing.assert_equal(one, other)
