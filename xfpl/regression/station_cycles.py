"""The stations' annual cycles, and how each model maps them.

A station's quantiles are regressed on harmonics of the year. A model by day of the year predicts
those harmonics' coefficients, in columns that run over (harmonic term, level).

- The spatial model has one Gaussian process for all columns, so the whole year decides how alike
  two stations are.
- The linear model solves the paper's quantile regressions on evenly spread *anchor days*, each with
  the stations' distributions of that day. Harmonics through the anchors give every other day.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from xfpl.core.calendar import YEAR_FRACTIONS, harmonic_basis
from xfpl.core.checks import validate_levels
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.fitting import cycle, time_varying
from xfpl.mapping.mappers import Group
from xfpl.observations.settled import DailySeries

_ANCHORS_PER_TERM = 2
# So many evenly spread quantiles stand for a station's days at an anchor.
_ANCHOR_SAMPLE = 200


@dataclass(frozen=True)
class StationCycles:
    """The quantile regressions of each station on the harmonics of the year."""

    harmonics: int
    levels: Floats  # that the model predicts
    fitted_levels: Floats  # those, and enough others to describe the whole distribution
    coefficients: Floats  # on (station, harmonic term, fitted level)
    is_whole: NDArray[np.bool_]  # whether a station's data hold its cycle on every day

    @classmethod
    def from_series(cls, series: DailySeries, harmonics: int, levels: ArrayLike | None) -> Self:
        """Fit the cycles of a series on (station, day)."""
        levels = time_varying.LEVELS if levels is None else validate_levels(levels)
        fitted_levels = np.union1d(levels, time_varying.LEVELS)
        year = cycle.YearTerms.from_dates(series.screened, series.dim, harmonics)
        rows = series.screened.to_numpy()
        fits = cycle.regress_cycles(rows, year, series.rules, min_obs=1, levels=fitted_levels)
        is_whole = np.isin(fits.status, (Status.GOOD, Status.NOT_CONVERGED)).min(axis=1)
        by_term = fits.coefficients.transpose(0, 2, 1)
        return cls(year.harmonics, levels, fitted_levels, by_term, is_whole)

    def take(self, chosen: Integers) -> Self:
        """The cycles of the stations at these positions."""
        return replace(self, coefficients=self.coefficients[chosen], is_whole=self.is_whole[chosen])

    def as_group(self, chosen: Integers) -> Group:
        """What the spatial model maps. It is judged at its levels, and then at the median."""
        basis = harmonic_basis(YEAR_FRACTIONS, self.harmonics)
        # Each term counts as much as it adds to the quantiles over a year.
        emphasis = np.repeat(np.sqrt((basis**2).mean(axis=0)), self.levels.size)
        levels = np.searchsorted(self.fitted_levels, np.append(self.levels, 0.5))
        judged = self.coefficients[chosen][..., levels]
        columns = judged[..., :-1].reshape(chosen.size, -1)
        return Group(columns, judged.reshape(chosen.size, -1), emphasis)

    def mean_squares(self, errors: Floats) -> Floats:
        """On (day of the year, level), from the stations' errors in what `as_group` judges."""
        basis = harmonic_basis(YEAR_FRACTIONS, self.harmonics)
        by_term = errors.reshape(len(errors), basis.shape[1], -1)
        products = np.einsum("stl,sul->tul", by_term, by_term) / len(errors)
        return np.einsum("dt,tul,du->dl", basis, products, basis)

    def anchor_samples(self) -> list[list[Floats]]:
        """Values that follow each station's distribution, by anchor day and station."""
        wanted = (np.arange(_ANCHOR_SAMPLE) + 0.5) / _ANCHOR_SAMPLE
        quantiles = np.einsum("at,stl->asl", self._anchor_basis, self.coefficients)
        # Straight lines in the normal score also reach beyond the outermost levels.
        known, scores = ndtri(self.fitted_levels), ndtri(wanted)
        above = np.searchsorted(known, scores).clip(1, known.size - 1)
        share = (scores - known[above - 1]) / (known[above] - known[above - 1])
        quantiles.sort()
        samples = (1 - share) * quantiles[..., above - 1] + share * quantiles[..., above]
        return [list(anchor) for anchor in samples]

    def through_anchors(self, by_anchor: Floats) -> Floats:
        """Columns that run over (harmonic term, level), from those over (anchor day, level)."""
        by_anchor = by_anchor.reshape(len(by_anchor), -1, self.levels.size)
        by_term = np.einsum("ta,ial->itl", np.linalg.pinv(self._anchor_basis), by_anchor)
        return by_term.reshape(len(by_term), -1)

    @property
    def _anchor_basis(self) -> Floats:
        count = _ANCHORS_PER_TERM * self.coefficients.shape[1]
        return harmonic_basis((np.arange(count) + 0.5) / count, self.harmonics)
