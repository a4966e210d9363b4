"""Exponentials and logarithms in plain arithmetic: a call to libm stops a loop from vectorising."""

import math

import numpy as np

from xfpl.core.kernels.jit import inlined, multiply_add

_LOG2_E = 1 / math.log(2)
# log 2 in two parts; the first has so few bits that its multiples are exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds to an integer and leaves that integer in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_LARGEST_EXPONENT = 708.0
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(2, 14))
_ATANH_SERIES = tuple(1 / power for power in range(3, 35, 2))
# Stands in for a zero shape: far below rounding error, yet its products stay normal numbers.
TINY_SHAPE = 1e-100


@inlined
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """Four terms at a time, which makes a shorter chain of dependent steps than Horner's rule."""
    square = x * x
    total = 0.0
    for i in range(len(coefficients) - 4, -1, -4):
        low = multiply_add(coefficients[i + 1], x, coefficients[i])
        high = multiply_add(coefficients[i + 3], x, coefficients[i + 2])
        total = multiply_add(total, square * square, multiply_add(high, square, low))
    return total


@inlined
def _power_of_two(rounded: float) -> float:
    """2ⁿ, from n + `_ROUNDER`."""
    return np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)


@inlined
def rough_expm1(x: float) -> float:
    """eˣ − 1 for x below 700, to ten digits. That takes two thirds of the time."""
    x = x if x > -_LARGEST_EXPONENT else -_LARGEST_EXPONENT
    rounded = multiply_add(x, _LOG2_E, _ROUNDER)
    rest, series = multiply_add(rounded - _ROUNDER, -1 / _LOG2_E, x), _EXP_SERIES[7]
    for power in range(6, -1, -1):
        series = multiply_add(series, rest, _EXP_SERIES[power])
    growth, power_of_two = multiply_add(series, rest * rest, rest), _power_of_two(rounded)
    return multiply_add(power_of_two, growth, power_of_two - 1)


@inlined
def exp_and_expm1(x: float) -> tuple[float, float]:
    """eˣ and eˣ − 1, both to full relative precision."""
    x = -_LARGEST_EXPONENT if x < -_LARGEST_EXPONENT else x
    x = _LARGEST_EXPONENT if x > _LARGEST_EXPONENT else x
    rounded = multiply_add(x, _LOG2_E, _ROUNDER)
    doublings = rounded - _ROUNDER
    rest = multiply_add(doublings, -_LOG_2_LOW, multiply_add(doublings, -_LOG_2_HIGH, x))
    growth = multiply_add(_polynomial(rest, _EXP_SERIES), rest * rest, rest)
    power_of_two = _power_of_two(rounded)
    power = multiply_add(power_of_two, growth, power_of_two)
    return power, multiply_add(power_of_two, growth, power_of_two - 1)


@inlined
def log_complement(p: float) -> float:
    """log(1 − p) for p in [0, ½], as 2 atanh(p / (p − 2))."""
    ratio = p / (p - 2)
    square = ratio * ratio
    return 2 * (_polynomial(square, _ATANH_SERIES) * (square * ratio) + ratio)


@inlined
def power_and_box_cox(log_p: float, shape: float) -> tuple[float, float]:
    """p^shape and B(p; shape) = (p^shape − 1) / shape, which is log p at shape zero."""
    shape = TINY_SHAPE if abs(shape) < TINY_SHAPE else shape
    power, growth = exp_and_expm1(shape * log_p)
    return power, growth * (1 / shape)
