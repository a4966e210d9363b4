import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from xfpl.weather.kernels import gaussian


@given(st.integers(0, 1000), st.integers(2, 9), st.floats(0, 1))
def test_completion_is_the_textbook_conditional(seed, terms, share):
    generator = np.random.default_rng(seed)
    roots = generator.normal(size=(terms, terms + 2))
    moments, values = roots @ roots.T, generator.normal(size=(12, terms))
    # Each pattern comes twice in a row, so that inverses are both reused and replaced.
    missing = np.repeat(generator.random((6, terms)) < share, 2, axis=0)
    completed = np.where(missing, np.nan, values)
    leading, summed = np.empty((12, 2, 2)), np.zeros((terms, terms))
    gaussian.complete(completed, np.linalg.inv(moments), leading, summed)

    expected_sum = np.zeros_like(summed)
    for day, lost in enumerate(missing):
        slopes = moments[lost][:, ~lost] @ np.linalg.inv(moments[~lost][:, ~lost])
        covariance = moments[lost][:, lost] - slopes @ moments[~lost][:, lost]
        np.testing.assert_allclose(completed[day, lost], slopes @ values[day, ~lost], atol=1e-8)
        np.testing.assert_array_equal(completed[day, ~lost], values[day, ~lost])
        if lost.sum() >= 2:
            np.testing.assert_allclose(leading[day], covariance[:2, :2], atol=1e-8)
        expected_sum[np.ix_(lost, lost)] += covariance
    np.testing.assert_allclose(summed, expected_sum, atol=1e-7)
