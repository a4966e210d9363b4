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


def summer_networks(networks, stations=10, years=60, between_years=0.0, seed=0):
    """Independent networks of summer ranges, on (member, station, time), without any change.

    Stations correlate by 0.6 and days by 0.7. Each summer has its own swing, and the means of
    consecutive summers correlate by about `between_years`.
    """
    generator, time = np.random.default_rng(seed), dates(years)
    time = time[time.month.isin([6, 7, 8])]

    def correlated(persistence, length):
        shared = autoregression(generator, persistence, networks, length)[:, None]
        own = autoregression(generator, persistence, networks * stations, length)
        return 0.6**0.5 * shared + 0.4**0.5 * own.reshape(networks, stations, length)

    # The swing makes 72% of the variance of a summer's mean.
    swing = 0.4 * correlated(between_years / 0.72, years)[..., time.year - 1991]
    z = (correlated(0.7, time.size) + swing) / np.hypot(1, 0.4)
    coords = {"member": range(networks), "station": range(stations), "time": time}
    return xr.DataArray(8 * np.exp(0.3 * z), coords, name="dtr", attrs={"units": "K"})


def halves(data):
    """The later half of the years, and the earlier."""
    is_early = data["time.year"] < (data["time.year"].min() + data["time.year"].max() + 1) // 2
    return data.sel(time=~is_early), data.sel(time=is_early)


def faulty_models(ranges):
    """The ranges along `model`: as they are, and with each of four faults."""
    low, median, high = np.quantile(ranges, [0.05, 0.5, 0.95])
    models = {
        "right": ranges,
        "shifted": ranges + 0.5,
        "too narrow": median + 0.8 * (ranges - median),
        "cut tail": ranges.clip(low),
        "tripled tail": ranges + 2 * (ranges - high).clip(0),
    }
    joined = xr.concat(models.values(), xr.DataArray(list(models), dims="model"))
    return joined.rename("dtr").assign_attrs(units="K")
