import numpy as np
import pytest
from scipy import signal, stats

from xfpl.weather.dependence import generator
from xfpl.weather.dependence.days import Days

NOISE = np.random.default_rng(0).normal(size=(12, 2, 15_000))
SCORES = signal.lfilter([np.sqrt(1 - 0.5**2)], [1, -0.5], NOISE).astype("f4")
DAYS = Days(np.arange(15_000), np.zeros(15_000))
SPECTRA = np.array([generator.fit_spectra(SCORES, DAYS)] * 4)


def count_spells(is_extreme):
    return np.lib.stride_tricks.sliding_window_view(is_extreme, 5, axis=1).all(axis=-1).sum()


def test_wide_spells_lengthen_and_the_margin_stays():
    before = SCORES[:, 1]
    after = generator.lengthen(before, SPECTRA, 0.4)
    assert count_spells(after > 1.28) > 1.5 * count_spells(before > 1.28)
    assert count_spells(after < -1.28) == pytest.approx(count_spells(before < -1.28), rel=0.1)
    levels = [0.001, 0.05, 0.5, 0.9, 0.999]
    np.testing.assert_allclose(np.quantile(after, levels), stats.norm.ppf(levels), atol=0.06)
    errors = [np.mean(after[:, lag:] * after[:, :-lag]) - 0.5**lag for lag in range(1, 11)]
    assert np.sqrt(np.mean(np.square(errors))) < 0.04


@pytest.mark.parametrize("strength", [0, 0.4])
def test_the_strength_is_found(strength):
    scores = SCORES.copy()
    scores[:, 1] = generator.lengthen(SCORES[:, 1], SPECTRA, strength)
    assert generator.fit_strength(scores, DAYS, SPECTRA) == pytest.approx(strength, abs=0.1)


def test_gaps_and_absent_dates_do_not_weaken_the_spells(monkeypatch):
    monkeypatch.setattr(generator, "_PRIOR_SPELLS", 0)  # as there is less evidence, rightly
    scores, is_kept = SCORES.copy(), DAYS.numbers % 12 > 0
    scores[:, 1] = generator.lengthen(SCORES[:, 1], SPECTRA, 0.3)
    with_gaps = generator.fit_strength(np.where(is_kept, scores, np.nan), DAYS, SPECTRA)
    found = generator.fit_strength(scores[..., is_kept], DAYS.select(is_kept), SPECTRA)
    assert found == pytest.approx(with_gaps)
    assert found == pytest.approx(0.3, abs=0.1)
