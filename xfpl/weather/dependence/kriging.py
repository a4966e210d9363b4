"""Carry the stations' normal scores to other places, as a best estimate or as a random field.

The stations' gaps are filled first, so one matrix serves every day of a quarter, whoever reports.
The field is then a weighted sum of the correlations with the stations, which has no seams.

A random field is a sum of waves whose frequencies follow the spectrum of the correlogram. It can be
evaluated anywhere, and so does not depend on which places are asked for together. Kriging its
difference from the stations' scores, and adding that, makes it agree with them.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, signal

from xfpl.core.types import Floats, Integers
from xfpl.weather.dependence.correlation import Correlogram
from xfpl.weather.dependence.days import MIDPOINT, VARIABLES, Days, Scores
from xfpl.weather.dependence.generator import normal_noise

# Keeps the matrix invertible where stations share a place and the nugget is tiny.
_JITTER = 1e-4
_WAVES, _LOCAL_WAVES = 256, 64
# Between stations the nugget is noise. On a map it varies over about this many km.
_LOCAL_KM = 5.0
# What the stations do not explain persists too: this filter gives a correlation of 0.5 a day later.
_MEMORY = 0.5 ** np.arange(10) * np.sqrt(0.75)
# Single precision cannot follow a wave shorter than this, in stretched coordinates.
_HIGHEST_FREQUENCY = 1e4
_FIRST_ROW_OF_STATIONS = 4096


class Kriging:
    """Simple kriging of both variables from the stations at `places`.

    `correlograms` are by quarter and variable. `slopes` are by quarter: the share of the range's
    random field that is also in the midpoint's. It makes the minimum or the maximum less certain.
    """

    def __init__(
        self, places: Floats, correlograms: Sequence[Sequence[Correlogram]], slopes: Floats
    ) -> None:
        self.places, self.correlograms, self.slopes = places, correlograms, slopes
        self._inverses: dict[tuple[int, int], Floats] = {}

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # The inverses grow with the square of the stations, so workers make their own.
        return Kriging, (self.places, self.correlograms, self.slopes)

    def solve(self, scores: Scores, days: Days) -> Scores:
        """The *loads* that `spread` takes, for scores without gaps, and on the same axes."""
        loads = np.empty_like(scores)
        for quarter, positions in days.by_quarter():
            for variable in VARIABLES:
                given = scores[:, variable, positions]
                loads[:, variable, positions] = self._inverse(quarter, variable) @ given
        return loads

    def spread(self, loads: Floats, days: Days, targets: Floats, variable: int) -> Floats:
        """One variable on (..., target, day), from its loads on (..., station, day)."""
        field = np.empty((*loads.shape[:-2], len(targets), days.size))
        for quarter, positions in days.by_quarter():
            correlations = self.correlograms[quarter][variable].between(targets, self.places)
            field[..., positions] = correlations @ loads[..., positions]
        return field

    def variance(self, unknown: Floats, days: Days, targets: Floats, variable: int) -> Floats:
        """On (target, day). `unknown`, on (station, day), is the variance of filled scores.

        As in the draws of filled days, that share of a station's error moves with the weather of
        the region, and the rest is its own. On a day without reports the result is one.
        """
        variance = np.empty((len(targets), days.size))
        for quarter, positions in days.by_quarter():
            correlations = self.correlograms[quarter][variable].between(targets, self.places)
            weights = correlations @ self._inverse(quarter, variable)
            explained = (weights * correlations).sum(axis=1, keepdims=True)
            shares = np.minimum(unknown[:, positions], 1)
            total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
            regional = (weights @ shares / total).clip(0, 1) ** 2
            own = weights**2 @ (shares * (1 - shares))
            variance[:, positions] = 1 - explained * (1 - regional) + own
        return variance

    def draw(self, days: Days, key: int, member: int, targets: Floats | None = None) -> Scores:
        """A random field on (target, variable, day), or at the stations if there are no targets."""
        places = self.places if targets is None else targets
        field = np.empty((len(places), 2, days.size), np.float32)
        for variable in VARIABLES:
            rows = variable + 2 * np.arange(2 * (_WAVES + _LOCAL_WAVES))
            amplitudes = _persistent_noise(rows, days, key, member)
            for quarter, positions in days.by_quarter():
                correlogram = self.correlograms[quarter][variable]
                waves = Waves.from_correlogram(correlogram, [key, member, variable])
                heights = waves.at(places - self.places[0], is_local=targets is not None)
                field[:, variable, positions] = heights @ amplitudes[:, positions]
            if targets is None:
                rows = _FIRST_ROW_OF_STATIONS + variable + 2 * np.arange(len(places))
                noise = _persistent_noise(rows, days, key, member)
                for quarter, positions in days.by_quarter():
                    nugget = self.correlograms[quarter][variable].nugget
                    field[:, variable, positions] += np.sqrt(nugget) * noise[:, positions]
        for quarter, positions in days.by_quarter():
            own, shared = field[..., positions].transpose(1, 0, 2)
            slope = self.slopes[quarter]
            field[:, MIDPOINT, positions] = np.sqrt(1 - slope**2) * own + slope * shared
        return field

    def draw_lasting(self, key: int, member: int, targets: Floats) -> Floats:
        """Standard normals on (target, variable) that stay the same on all days.

        They stand for the error of the mapped climate, which varies between the stations.
        """
        extent = np.linalg.norm(self.places[:, :3].std(axis=0)) / np.sqrt(len(self.places))
        correlogram = Correlogram(max(2 * float(extent), _LOCAL_KM), 1.0, 1.5, 0.0)
        columns = []
        for variable in VARIABLES:
            seed = [key, member, variable, 1]
            heights = Waves.from_correlogram(correlogram, seed).at(targets - self.places[0], False)
            amplitudes = np.random.default_rng([*seed, 1]).normal(size=heights.shape[1])
            columns.append(heights @ amplitudes)
        return np.column_stack(columns)

    def _inverse(self, quarter: int, variable: int) -> Floats:
        if (quarter, variable) not in self._inverses:
            matrix = self.correlograms[quarter][variable].among(self.places, 0)
            matrix[np.diag_indices_from(matrix)] += _JITTER
            self._inverses[quarter, variable] = linalg.inv(matrix)
        return self._inverses[quarter, variable]


class Waves(NamedTuple):
    """Waves whose sum, with standard normal amplitudes, has a given correlogram."""

    frequencies: Floats  # on (axis, wave), in radians per km; the local waves come last
    nugget: float

    @classmethod
    def from_correlogram(cls, correlogram: Correlogram, seed: list[int]) -> Self:
        """exp(−hᵃ) is the mean of exp(−s h²) over a stable s, which Kanter's formula draws."""
        generator, index = np.random.default_rng(seed), min(correlogram.power / 2, 0.999)
        # One angle from each of equal strata: the few short waves matter most between stations.
        angles = np.pi * (np.arange(_WAVES) + generator.uniform(1e-3, 1 - 1e-3, _WAVES)) / _WAVES
        log_ratio = np.log(np.sin((1 - index) * angles) / generator.exponential(size=_WAVES))
        log_stable = np.log(np.sin(index * angles))
        log_stable += ((1 - index) * log_ratio - np.log(np.sin(angles))) / index
        sizes = np.exp(np.minimum((np.log(2) + log_stable) / 2, np.log(_HIGHEST_FREQUENCY)))
        regional = correlogram.stretch(sizes[:, None] * generator.normal(size=(_WAVES, 4)))
        local = generator.normal(size=(_LOCAL_WAVES, 4)) * [1, 1, 1, 0] / _LOCAL_KM
        return cls(np.vstack([regional, local]).T, correlogram.nugget)

    def at(self, places: Floats, is_local: bool) -> NDArray[np.float32]:
        """The cosine and sine of each wave, on (place, 2 × wave). The local ones are optional."""
        shares = [(1 - self.nugget) / _WAVES, is_local * self.nugget / _LOCAL_WAVES]
        sizes = np.sqrt(np.repeat(shares, [_WAVES, _LOCAL_WAVES]), dtype=np.float32)
        phases = (places @ self.frequencies).astype(np.float32)
        return np.hstack([sizes * np.cos(phases), sizes * np.sin(phases)])


def _persistent_noise(rows: Integers, days: Days, key: int, member: int) -> Scores:
    dates = np.arange(days.numbers[0] - _MEMORY.size, days.numbers[-1] + 1)
    smoothed = signal.lfilter(_MEMORY, 1, normal_noise(rows, dates, key, member))
    return smoothed[:, days.numbers - dates[0]].astype(np.float32)
