import numpy as np
import pytest
import xarray as xr
from helpers import TRUTH
from numpy.testing import assert_allclose
from scipy import stats

from xfpl import scipy_fpl

FROZEN = scipy_fpl(0.3, 0.45, 0.15, loc=7, scale=4)


def test_it_is_the_same_distribution():
    x, p = np.array([0, 3, 7, 15, 99]), np.array([1e-9, 0.2, 0.9])
    assert isinstance(scipy_fpl, stats.rv_continuous)
    for method in ("cdf", "sf", "pdf", "logpdf"):
        assert_allclose(getattr(FROZEN, method)(x), getattr(TRUTH, method)(x))
    assert_allclose([FROZEN.ppf(p), FROZEN.isf(1 - p)], [TRUTH.quantile(p)] * 2, rtol=1e-6)
    assert_allclose(
        FROZEN.stats("mvsk"), [TRUTH.mean(), TRUTH.var(), TRUTH.skewness(), TRUTH.kurtosis()]
    )
    assert_allclose(FROZEN.support(), TRUTH.support())
    assert stats.kstest(FROZEN.rvs(5000, random_state=0), TRUTH.cdf).pvalue > 0.01


def test_a_fit_can_hold_a_parameter():
    fitted = scipy_fpl.fit(TRUTH.sample(200, seed=0), floc=7)
    assert fitted[3] == 7
    assert_allclose(fitted[4], 4, rtol=0.2)


@pytest.mark.filterwarnings("ignore:::xclim", "ignore:::cf_xarray", "ignore:::pint")
def test_xclim_fits_and_evaluates_it():
    from xclim.indices.stats import fit, parametric_quantile

    values = TRUTH.sample((3000, 3), seed=1)
    values[:, 2] = np.nan
    time = xr.date_range("2001", periods=3000)
    dtr = xr.DataArray(values, {"time": time}, ("time", "site"), "dtr", {"units": "K"})
    found = parametric_quantile(fit(dtr, scipy_fpl), [0.1, 0.5, 0.9], dist=scipy_fpl)
    assert_allclose(found[:, :2].T, [TRUTH.quantile([0.1, 0.5, 0.9])] * 2, rtol=0.04)
    assert found[:, 2].isnull().all()
