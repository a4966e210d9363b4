"""Make tables of quantiles from days, and turn tables into expected numbers of days.

A table stands for a distribution that is uniform between each two neighbouring values. So its
values need not be in order, and adding a change or an error to it needs no sorting.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xfpl.core.kernels.jit import inlined, kernel, reduction
from xfpl.core.types import Floats, Integers

Singles = NDArray[np.float32]

# In single precision, twice as many numbers fit in a vector instruction.
_ZERO, _HALF, _ONE, _TINY = np.float32(0), np.float32(0.5), np.float32(1), np.float32(1e-12)


class Questions(NamedTuple):
    """What to find for each month. The answers are the two means, the shares, and the sums."""

    extremes: Integers  # for each share of days: 0 for the minimum, and 1 for the maximum
    are_above: NDArray[np.bool_]
    thresholds: Singles
    bases: Singles  # for each sum of degrees by which the midpoint passes a base
    signs: Singles  # 1 above the base, and −1 below
    at_levels: Singles  # the probability of each level
    up_to_levels: Singles  # the probability below it, with the tails inside the outer two


class Errors(NamedTuple):
    """Each *version* of a place adds its errors, times the place's scale, to the tables.

    The versions lie along the last axis, so that the loops vectorise.
    """

    values: Singles  # on (extreme, month, level, version)
    largest: Singles  # over the versions, which tells the levels that cannot matter
    means: Singles  # over the levels


@kernel
def tabulate(ordered: Floats, counts: Integers, levels: Floats, side: int, out: Any) -> None:
    """Invert the share of values below each value (side 0), or of those up to it (side 1).

    Both shares are joined by straight lines between the distinct values of each sorted row.
    """
    for row in range(len(ordered)):
        values, count, level = ordered[row], counts[row], 0
        start, last_share, last_value = 0, 0.0, values[0]
        while start < count:
            stop = start + 1
            while stop < count and values[stop] == values[start]:
                stop += 1
            share = (stop if side else start) / count
            while level < levels.size and levels[level] <= share:
                part = (levels[level] - last_share) / (share - last_share)
                out[row, level] = last_value + part * (values[start] - last_value)
                level += 1
            start, last_share, last_value = stop, share, values[start]
        for rest in range(level, levels.size):
            out[row, rest] = last_value


@kernel
def put_in_order(pairs: Singles) -> None:
    """On (row, extreme, value): a minimum that lies above its maximum meets it halfway."""
    for row in range(len(pairs)):
        for at in range(pairs.shape[2]):
            low, high = pairs[row, 0, at], pairs[row, 1, at]
            middle = _HALF * (low + high)
            pairs[row, 0, at], pairs[row, 1, at] = min(low, middle), max(high, middle)


@kernel
def answer(
    out: Singles,
    questions: Questions,
    errors: Errors,
    days: Singles,
    tables: Singles,
    coherence: Singles,
    scales: Singles,
) -> None:
    """Add up each month's answers times its `days` on (season, month).

    `out` is on (place, season, answer, version). The last three arguments are those of `Tables`.
    """
    last, (count, versions) = tables.shape[1] - 1, out.shape[2:]
    monthly, midpoints = np.empty((count, versions), np.float32), np.empty_like(tables[0, 0, 0, 0])
    for place in range(len(out)):
        for month in range(12):
            scale, mean = (scales[place, 0, month], scales[place, 1, month]), _ZERO
            midpoints[:] = 0
            for extreme in range(2):
                own = _add_half(tables, place, extreme, month, questions.at_levels, midpoints)
                mean += _HALF * own
                for version in range(versions):
                    shift = scale[extreme] * errors.means[extreme, month, version]
                    monthly[extreme, version] = own + shift
            for number, extreme in enumerate(questions.extremes):
                side = last if questions.are_above[number] else 0
                values, at = tables[place, side, extreme, month], (extreme, month)
                _find_share(values, scale[extreme], errors, at, questions, number, monthly)
            for number in range(questions.bases.size):
                shape = mean, coherence[place, month]
                _find_sum(midpoints, shape, scale, errors, month, questions, number, monthly)
            for season in range(len(days)):
                for number in range(count if days[season, month] else 0):
                    for version in range(versions):
                        value = days[season, month] * monthly[number, version]
                        out[place, season, number, version] += value


@reduction
def _add_half(
    tables: Singles, place: int, extreme: int, month: int, masses: Singles, midpoints: Singles
) -> Any:
    """Add half of an extreme's table to the midpoint's, and give that extreme's mean."""
    last, mean = tables.shape[1] - 1, _ZERO
    for level in range(masses.size):
        both = tables[place, 0, extreme, month, level] + tables[place, last, extreme, month, level]
        midpoints[level] += _HALF * _HALF * both
        mean += masses[level] * _HALF * both
    return mean


@inlined
def _find_share(
    values: Singles,
    scale: float,
    errors: Errors,
    at: tuple[int, int],
    questions: Questions,
    number: int,
    monthly: Singles,
) -> None:
    """The share of days strictly beyond a threshold."""
    (extreme, month), threshold, size = at, questions.thresholds[number], values.size
    first, last = size, -1  # the levels that are not surely below, and not surely above
    for level in range(size):
        reach = scale * errors.largest[extreme, month, level]
        first = min(first, size if values[level] + reach < threshold else level)
        last = max(last, -1 if values[level] - reach > threshold else level)
    start, row, is_above = max(first - 1, 0), 2 + number, questions.are_above[number]
    tied = _TINY if is_above else _ZERO
    for version in range(monthly.shape[1]):
        monthly[row, version] = questions.up_to_levels[start]
    for level in range(start, min(last + 1, size - 1)):
        one, other = values[level] - threshold, values[level + 1] - threshold
        mass = questions.up_to_levels[level + 1] - questions.up_to_levels[level]
        for version in range(monthly.shape[1]):
            a = one + scale * errors.values[extreme, month, level, version]
            b = other + scale * errors.values[extreme, month, level + 1, version]
            part = (tied - min(a, b)) / (abs(a - b) + _TINY)
            monthly[row, version] += mass * min(max(part, _ZERO), _ONE)
    for version in range(monthly.shape[1] if is_above else 0):
        monthly[row, version] = _ONE - monthly[row, version]


@inlined
def _find_sum(
    midpoints: Singles,
    shape: tuple[Any, Any],
    scale: tuple[Any, Any],
    errors: Errors,
    month: int,
    questions: Questions,
    number: int,
    monthly: Singles,
) -> None:
    """The midpoint's table is the mean of the two, narrowed about its own mean by the coherence.

    Only the levels on the far side of the base are summed, since the mean gives the rest.
    """
    (mean, coherence), base = shape, questions.bases[number]
    sign, row = -_ONE if mean > base else _ONE, 2 + questions.extremes.size + number
    low, high = _HALF * sign * coherence * scale[0], _HALF * sign * coherence * scale[1]
    rest = _HALF * sign * (_ONE - coherence)
    farthest = rest * (monthly[0, 0] + monthly[1, 0])
    for version in range(monthly.shape[1]):
        means = monthly[0, version] + monthly[1, version]
        excess = questions.signs[number] * (_HALF * means - base)
        monthly[row, version] = _ZERO if sign == questions.signs[number] else excess
        farthest = max(farthest, rest * means)
    first, last = midpoints.size, -1  # the levels that may pass the base
    for level in range(midpoints.size):
        reach = abs(low) * errors.largest[0, month, level]
        reach += abs(high) * errors.largest[1, month, level]
        may_pass = sign * (coherence * midpoints[level] - base) + reach + farthest > 0
        first = min(first, level if may_pass else midpoints.size)
        last = max(last, level if may_pass else -1)
    for level in range(first, last + 1):
        own, mass = sign * (coherence * midpoints[level] - base), questions.at_levels[level]
        for version in range(monthly.shape[1]):
            shift = low * errors.values[0, month, level, version]
            shift += high * errors.values[1, month, level, version]
            shift += rest * (monthly[0, version] + monthly[1, version])
            monthly[row, version] += mass * max(own + shift, _ZERO)
