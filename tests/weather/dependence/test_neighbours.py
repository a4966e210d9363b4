import numpy as np

from xfpl.weather.dependence import neighbours


def test_moments_are_found_from_short_overlaps_and_scattered_gaps():
    generator = np.random.default_rng(0)
    truth = np.kron(0.9 + 0.1 * np.eye(4), [[1, 0.4], [0.4, 1]])
    values = generator.multivariate_normal(np.zeros(8), truth, 20_000)
    values[1500:, 2:4] = np.nan  # EM alone would need dozens of steps for this one
    values[generator.random(20_000) < 0.2, 4:6] = np.nan
    values[generator.random(20_000) < 0.2, 6:8] = np.nan
    found = neighbours._estimate_moments(values, np.kron(0.7 + 0.3 * np.eye(4), np.eye(2)))
    np.testing.assert_allclose(found, truth, atol=0.035)


def test_neighbours_are_chosen_to_cover_the_gaps():
    closeness = np.linspace(1, 0.8, 40)
    present = np.zeros((40, 100), dtype=bool)
    present[:30, :50] = True  # the best ones closed when the station did
    present[30:] = True
    members = neighbours._choose_members(0, closeness, present)
    assert members[0] == 0
    assert {1, 30, 31, 32, 33} <= set(members[1:])
