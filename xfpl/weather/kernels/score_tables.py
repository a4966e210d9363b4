"""Tables of quantiles at evenly spaced normal scores, which are quick to read in both directions.

Tables are on (place, window, score). On each day, two neighbouring windows are blended linearly,
and the result is multiplied by a scale and added to a centre.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from xfpl.core.kernels.jit import inlined, kernel
from xfpl.core.types import Floats, Integers
from xfpl.distribution.fast_math import power_and_box_cox

# A day is never rarer than about one in 30,000.
LARGEST_SCORE = 4.0
SCORES = np.linspace(-LARGEST_SCORE, LARGEST_SCORE, 41)
_INTERVALS = SCORES.size - 1
_SCORE_STEP = 2 * LARGEST_SCORE / _INTERVALS
_BISECTIONS = math.ceil(math.log2(_INTERVALS))
# The levels of the table, and then the quartiles, from which the FPL takes its median and scale.
_LEVELS = np.append(special.ndtr(SCORES), [0.25, 0.5, 0.75])
_LOG_LEVELS = np.array([np.log(_LEVELS), np.log1p(-_LEVELS)])


class Blend(NamedTuple):
    """Where some days lie between the windows. Days at one time of the year share a *slot*."""

    slot_of_day: Integers
    earlier: Integers  # for each slot, the window before it
    later: Integers
    weight: Floats  # for each slot, the share of the later window


class DailyTables(NamedTuple):
    """All that is needed to read the quantiles of some places on some days."""

    tables: Floats
    centre: Floats  # on (place, slot)
    scale: Floats
    blend: Blend


def tabulate(parameters: Floats) -> Floats:
    """The quantiles at `SCORES` of the FPL parameters that lie along the last axis."""
    rows = np.ascontiguousarray(parameters, dtype=float).reshape(-1, 5)
    tables = np.empty((len(rows), SCORES.size))
    _tabulate(rows, _LOG_LEVELS, tables)
    return tables.reshape(*parameters.shape[:-1], SCORES.size)


@kernel
def _tabulate(parameters: Floats, log_levels: Floats, tables: Floats) -> None:
    curve = np.empty(log_levels.shape[1])
    for row in range(len(parameters)):
        median, iqr, tail_weight = parameters[row, 0], parameters[row, 1], parameters[row, 2]
        left_shape, right_shape = parameters[row, 3], parameters[row, 4]
        for i in range(curve.size):
            left = power_and_box_cox(log_levels[0, i], left_shape)[1]
            right = power_and_box_cox(log_levels[1, i], right_shape)[1]
            curve[i] = (1 - tail_weight) * left - (1 + tail_weight) * right
        middle, stretch = curve[-2], iqr / (curve[-1] - curve[-3])
        for i in range(tables.shape[1]):
            tables[row, i] = median + stretch * (curve[i] - middle)


@inlined
def _blended(tables: Floats, place: int, blend: Blend, slot: np.uint64, entry: int) -> float:
    earlier = tables[place, np.uint64(blend.earlier[slot]), np.uint64(entry)]
    later = tables[place, np.uint64(blend.later[slot]), np.uint64(entry)]
    return earlier + blend.weight[slot] * (later - earlier)


@kernel
def read_values(scores: Floats, daily: DailyTables, out: Floats) -> None:
    """Fill `out` with the quantile at each score on (place, day)."""
    tables, centre, scale, blend = daily
    for place in range(scores.shape[0]):
        for day in range(scores.shape[1]):
            score, slot = scores[place, day], np.uint64(blend.slot_of_day[day])
            if math.isnan(score):
                out[place, day] = math.nan
                continue
            position = min(max((score + LARGEST_SCORE) / _SCORE_STEP, 0.0), _INTERVALS)
            entry = min(int(position), _INTERVALS - 1)
            below = _blended(tables, place, blend, slot, entry)
            above = _blended(tables, place, blend, slot, entry + 1)
            standard = below + (position - entry) * (above - below)
            out[place, day] = centre[place, slot] + scale[place, slot] * standard


@kernel
def read_scores(values: Floats, daily: DailyTables, out: Floats) -> None:
    """Fill `out` with the score of each value on (place, day)."""
    tables, centre, scale, blend = daily
    for place in range(values.shape[0]):
        for day in range(values.shape[1]):
            slot = np.uint64(blend.slot_of_day[day])
            standard = (values[place, day] - centre[place, slot]) / scale[place, slot]
            entry = 0
            for power in range(_BISECTIONS - 1, -1, -1):
                # No branch: the processor could not foresee it.
                trial = min(entry + (1 << power), _INTERVALS - 1)
                entry += (trial - entry) * (_blended(tables, place, blend, slot, trial) <= standard)
            below = _blended(tables, place, blend, slot, entry)
            above = _blended(tables, place, blend, slot, entry + 1)
            share = (standard - below) / (above - below + 1e-300)
            share = 0.0 if share < 0 else 1.0 if share > 1 else share  # NaN stays NaN
            out[place, day] = (entry + share) * _SCORE_STEP - LARGEST_SCORE
