"""Daily series whose change through the year, with the years and with rain is known."""

import numpy as np
import xarray as xr
from scipy import signal, stats


def dates(years, calendar="standard"):
    return xr.date_range("1991", f"{1991 + years}", inclusive="left", calendar=calendar)


def day_numbers(time):
    return xr.DataArray(time).dt.dayofyear.values


def as_ranges(rows, time):
    rows = np.atleast_2d(rows)
    coords = {"station": np.arange(len(rows)), "time": time}
    return xr.DataArray(rows, coords, name="dtr", attrs={"units": "K"})


def true_cycle(fractions):
    """A gamma distribution whose scale has two harmonics."""
    angle = 2 * np.pi * np.asarray(fractions)
    return stats.gamma(8, scale=1 - 0.3 * np.cos(angle) + 0.1 * np.sin(2 * angle))


def cyclic_ranges(years=12, stations=2, calendar="standard", seed=0):
    time = dates(years, calendar)
    fractions = (day_numbers(time) - 0.5) / (360 if calendar == "360_day" else 365.25)
    return as_ranges(true_cycle(fractions).rvs((stations, time.size), random_state=seed), time)


def autoregression(generator, persistence, rows, length):
    noise = generator.normal(size=(rows, length))
    noise[:, 1:] *= np.sqrt(1 - persistence**2)
    return signal.lfilter([1], [1, -persistence], noise)


def persistent_ranges(stations, years=30, daily=0.7, yearly=0.5, swing=0.3, slope=0.3, seed=0):
    """Skewed ranges that rise by `slope` a decade, with dependent days and dependent years."""
    generator, time = np.random.default_rng(seed), dates(years)
    year = time.year.to_numpy() - 1991
    slow = swing * autoregression(generator, yearly, stations, years)[:, year]
    z = (autoregression(generator, daily, stations, time.size) + slow) / np.hypot(1, swing)
    return as_ranges(8 * np.exp(0.3 * z) + slope * year / 10, time)


def rain_effect(fractions):
    return -1 + 0.4 * np.cos(2 * np.pi * np.asarray(fractions))


def rainy_ranges(years=12, stations=2, seed=0):
    """Ranges that are normal about 14 + `rain_effect` · rain, with a spread of 2 − rain / 4."""
    generator, time = np.random.default_rng(seed), dates(years)
    shape = stations, time.size
    rain = generator.uniform(0, 4, shape) * (generator.random(shape) < 0.5)
    mean = 14 + rain_effect((day_numbers(time) - 0.5) / 365.25) * rain
    ranges = as_ranges(generator.normal(mean, 2 - rain / 4), time)
    return xr.Dataset({"dtr": ranges, "rain": (ranges.dims, rain, {"units": "mm"})})
