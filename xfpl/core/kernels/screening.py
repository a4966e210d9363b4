"""Tell measurements from missing-value marks and impossible values.

A screened array keeps the reason why a value is unusable, so that it can be counted later: NaN is
missing, `MARKED` an undeclared missing-value mark, and `IMPOSSIBLE` beyond the physical limits.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xfpl.core.types import Floats

MARKED = -np.inf
IMPOSSIBLE = np.inf

# Beyond the world records (−89.2 °C, 56.7 °C, a range of about 57 K), with room for models.
COLDEST, HOTTEST = -95.0, 70.0
WIDEST_RANGE = 70.0
# A lower limit that catches the mark −99 in °F too, where it is a possible temperature.
ABOVE_MINUS_99 = -98.95
# Equal ranges from float32 temperatures, or from other units, end up this many kelvins apart.
RANGE_NOISE = 1e-4

_NEGATIVE_MARKS = (-99.9, -99.99, -999, -999.9, -999.99, -6999, -7999, -9999, -9999.9, -99999)
_OTHER_MARKS = (0.0, -99.0, 99.9, 99.99, 999.0, 999.9)
_HUGE_TEMPERATURE = 6000.0  # 6999 and 7999 of loggers, 8888, 9999, 32767, 1e20 and their like
_HUGE = 1e19

# Shares of a series beyond which the fault lies in the series, not in single days.
_MOST_IMPOSSIBLE = 0.1
_MOST_NEGATIVE = 0.5


def float_type(*dtypes: np.dtype[Any]) -> type[np.floating[Any]]:
    """Single precision if all inputs have it, and otherwise double precision."""
    return np.float32 if all(dtype == np.float32 for dtype in dtypes) else np.float64


def as_float(values: NDArray[Any]) -> NDArray[Any]:
    """The values as floats, without a copy if they are floats already."""
    return values.astype(float_type(values.dtype), copy=False)


def quiet_nans(values: NDArray[Any]) -> NDArray[Any]:
    """Replace signalling NaNs, which R writes for missing values, by ordinary ones.

    Arithmetic on them warns, and `np.fmax` may return them in place of the largest number.
    """
    try:
        with np.errstate(invalid="raise", over="ignore"):
            values.sum()
    except FloatingPointError:
        return np.where(np.isnan(values), np.nan, values)
    return values


def count(mask: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Along the last axis. Counting bits is several times quicker than summing booleans."""
    return np.bitwise_count(np.packbits(mask, axis=-1)).sum(axis=-1, dtype=np.int64)


def known_mean(values: NDArray[Any], axis: int = -1) -> NDArray[Any]:
    """The mean of the values that are not NaN, or else NaN. Unlike `np.nanmean`, it never warns."""
    values = np.moveaxis(values, axis, -1)
    is_known = ~np.isnan(values)
    # In this layout, the sum of a row rounds in the same way whatever other rows there are.
    sums, counts = np.ascontiguousarray(np.where(is_known, values, 0)).sum(axis=-1), count(is_known)
    return sums / np.where(counts > 0, counts, np.nan)


def known_quantiles(rows: NDArray[Any], levels: Floats) -> Floats:
    """On (row, level). It is `np.nanquantile`, which is slow and warns of every empty row."""
    ordered = np.column_stack([np.sort(rows, axis=1), np.full(len(rows), np.nan)])
    positions = levels * np.maximum(count(~np.isnan(ordered))[:, None] - 1, 0)
    below, above = (
        np.take_along_axis(ordered, rounded(positions).astype(np.int64), axis=1)
        for rounded in (np.floor, np.ceil)
    )
    with np.errstate(invalid="ignore"):  # a value may be infinite
        return np.where(below == above, below, below + positions % 1 * (above - below))


def _among(values: NDArray[Any], marks: tuple[float, ...]) -> NDArray[np.bool_]:
    return np.isin(values.astype(np.float32), np.array(marks, dtype=np.float32))


def all_within(values: NDArray[Any], lowest: float, highest: float) -> bool:
    """NaN aside. The usual case, and quick to tell, since it makes no mask."""
    least = np.fmin.reduce(values, axis=None, initial=np.nan)
    return bool(np.isnan(least) or (least >= lowest and np.fmax.reduce(values, None) <= highest))


def screen_limits(values: NDArray[Any], lowest: float, highest: float) -> NDArray[Any]:
    """Replace what lies outside the limits by its reason."""
    values = as_float(values)
    if all_within(values, lowest, highest):
        return values
    outside = (values < lowest) | (values > highest)
    wrong = np.clip(values[outside], -_HUGE, _HUGE)
    marked = _among(wrong, _NEGATIVE_MARKS + _OTHER_MARKS) | (abs(wrong) >= _HUGE_TEMPERATURE)
    screened = values.copy()
    screened[outside] = np.where(marked, MARKED, IMPOSSIBLE)
    return screened


def screen_marks(values: NDArray[Any]) -> NDArray[Any]:
    """Screen a variable whose physical limits are unknown."""
    values = as_float(values)
    if all_within(values, ABOVE_MINUS_99, _HUGE / 2):
        return values
    marked = (abs(values) >= _HUGE) | _among(np.clip(values, -_HUGE, _HUGE), _NEGATIVE_MARKS)
    return np.where(marked, MARKED, values)


def screen_temperature(values: NDArray[Any], kelvins: float, freezing: float) -> NDArray[Any]:
    """Screen temperatures in a unit with this step in kelvins and this freezing point."""
    lowest = max(COLDEST / kelvins + freezing, ABOVE_MINUS_99)
    return screen_limits(values, lowest, HOTTEST / kelvins + freezing)


def screened_difference(high: NDArray[Any], low: NDArray[Any]) -> NDArray[Any]:
    """`high` − `low` of two screened arrays, keeping the reason where either has one."""
    with np.errstate(invalid="ignore"):
        difference = np.asarray(high - low)
    if not (all_within(high, -_HUGE, _HUGE) and all_within(low, -_HUGE, _HUGE)):
        difference[(high == MARKED) | (low == MARKED)] = MARKED
        difference[(high == IMPOSSIBLE) | (low == IMPOSSIBLE)] = IMPOSSIBLE
    if not all_within(difference, MARKED, WIDEST_RANGE):
        difference[difference > WIDEST_RANGE] = IMPOSSIBLE
    return difference


def merge_runs(
    values: NDArray[Any], starts: NDArray[Any], axis: int
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """One value for each run of repeats along `axis`, and whether the run's values conflict."""
    lowest = np.fmin.reduceat(values, starts, axis=axis)
    highest = np.fmax.reduceat(values, starts, axis=axis)
    return lowest, ~np.isclose(lowest, highest, rtol=0, atol=RANGE_NOISE, equal_nan=True)


def usable(screened: NDArray[Any], positive: bool) -> NDArray[np.bool_]:
    """Which screened values can be fitted and scored."""
    return (screened > (0 if positive else MARKED)) & (screened < IMPOSSIBLE)


def blank_unusable(screened: NDArray[Any], positive: bool) -> NDArray[Any]:
    """The screened values, with NaN for all that cannot be used."""
    return np.where(usable(screened, positive), screened, np.nan)


def implausible(screened: NDArray[Any], is_range: bool = True) -> NDArray[np.bool_]:
    """Which series (last axis) seem to be in wrong units or, if they are ranges, swapped."""
    if all_within(screened, 0 if is_range else MARKED, _HUGE):
        return np.zeros(screened.shape[:-1], dtype=bool)
    _, wrong_units, swapped = suspect_series(screened)
    return wrong_units | (swapped & is_range)


def suspect_series(ranges: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Which series (last axis) have data, which seem in wrong units, and which seem swapped."""
    present = count(ranges > MARKED)
    impossible = count(ranges == IMPOSSIBLE)
    negative = present - count(ranges >= 0)
    # One stray day says nothing about a short series.
    wrong_units = impossible > np.maximum(_MOST_IMPOSSIBLE * present, 2)
    swapped = negative > np.maximum(_MOST_NEGATIVE * present, 2)
    return present > 0, wrong_units, swapped


@np.errstate(invalid="ignore", divide="ignore")
def mean_sd_count(rows: NDArray[Any]) -> Floats:
    """Columns of the mean, the sample standard deviation and the number of values."""
    missing = np.isnan(rows)
    count = rows.shape[1] - np.count_nonzero(missing, axis=1)
    # In C order each row is summed alike, however many rows there are.
    work = np.array(rows, dtype=float, order="C")
    np.copyto(work, 0, where=missing)
    mean = work.sum(axis=1) / count
    work -= mean[:, None]
    np.copyto(work, 0, where=missing)
    variance = np.square(work, out=work).sum(axis=1) / np.maximum(count - 1, 0)
    return np.column_stack([mean, np.sqrt(variance), count])
