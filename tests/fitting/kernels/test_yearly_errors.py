"""The recursions over years against the same model written with whole matrices."""

import numpy as np
from numpy.testing import assert_allclose

from xfpl.fitting.kernels import yearly_errors


def test_standard_errors_with_missing_and_short_years():
    generator = np.random.default_rng(0)
    counts = generator.integers(20, 90, 25) * (generator.random(25) < 0.75) * 1.0
    errors, years = generator.normal(size=25).cumsum(), np.flatnonzero(counts)
    n, e = counts[years], errors[years]
    design = np.column_stack([np.ones(n.size), years])
    slope = np.linalg.solve(design.T * n @ design, design.T * n)[1]
    log_likelihoods, log_variances = [], []
    for persistence in yearly_errors._PERSISTENCES:
        covariance = persistence ** abs(years[:, None] - years) / np.sqrt(np.outer(n, n))
        precision = np.linalg.inv(covariance)
        information = design.T @ precision @ design
        residuals = e - design @ np.linalg.solve(information, design.T @ precision @ e)
        variance = residuals @ precision @ residuals / (n.size - 2)
        determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
        log_likelihoods.append(-(determinants + (n.size - 2) * np.log(variance)) / 2)
        log_variances.append(np.log(variance * slope @ covariance @ slope))
    weights = np.exp(log_likelihoods - np.max(log_likelihoods))

    found, freedom = yearly_errors.standard_errors((errors * counts)[:, None], counts[:, None])
    assert_allclose(found**2, np.exp(np.average(log_variances, weights=weights)))
    assert 1 < freedom[0] < n.size - 2
