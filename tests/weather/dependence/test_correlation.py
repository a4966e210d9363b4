import numpy as np
import pandas as pd

from xfpl.weather.dependence.correlation import Correlogram, QuarterCorrelations

PLACES = np.random.default_rng(0).uniform(0, [200, 200, 0, 2], (30, 4))


def test_the_fit_finds_a_known_correlogram():
    truth = Correlogram(250.0, 3.0, 1.4, 0.12)
    found = Correlogram.fit(PLACES, truth.among(PLACES, 0), np.full((30, 30), 1000.0))
    np.testing.assert_allclose(found, truth, rtol=0.08)


def test_pairs_use_their_common_days_and_else_the_formula():
    generator, truth = np.random.default_rng(1), Correlogram(150.0, 50.0, 1.0, 0.1)
    matrix = truth.among(PLACES, 0)
    scores = np.linalg.cholesky(matrix) @ generator.normal(size=(2, 30, 6000))
    scores[:, 0, :3000] = scores[:, 1, 3000:] = np.nan
    scores[:, 2:, :3000] += 2  # so that means over all days would be wrong for those two
    scores[:, 2:, 3000:] -= 2
    found = QuarterCorrelations.from_scores(scores.transpose(1, 0, 2).astype("f4"), PLACES).matrix
    expected = pd.DataFrame(scores[1].T).corr().to_numpy()
    np.testing.assert_allclose(found[0, 1, 2:, 1], expected[0, 2:], atol=0.012)
    assert abs(found[0, 1, 2:, 0]).max() < 0.08
    assert found[0, 1, 1, 1] > 0.2
