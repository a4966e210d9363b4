"""Made-up station networks whose weather is correlated in space and time, in a known way."""

import numpy as np
import xarray as xr
from scipy import signal
from scipy.spatial.distance import cdist

from xfpl.core.calendar import day_of_year

# The correlation of consecutive days, for the midpoint and for the logarithm of the range.
PERSISTENCE = 0.75, 0.4
LAPSE_RATE = 6.0


def correlation(east, north, length=400.0, nugget=0.04):
    """Between stations at these kilometres."""
    places = np.column_stack([east, north])
    return (1 - nugget) * np.exp(-cdist(places, places) / length) + nugget * np.eye(len(places))


def make_network(
    stations=12, years=6, side=150.0, seed=0, latitude=46.0, swing=9.0, summit=1200.0, **dates
):
    """Whole records in °C. The range is log-normal, and wider on warm days."""
    generator = np.random.default_rng(seed)
    time = xr.date_range("2001-01-01", f"{2001 + years}-01-01", inclusive="left", **dates)
    east, north = generator.uniform(0, side, (2, stations))
    altitude = summit * generator.uniform(size=stations)
    factor = np.linalg.cholesky(correlation(east, north)).astype(np.float32)
    shocks = factor @ generator.standard_normal((2, stations, time.size), dtype=np.float32)
    shocks[1] = 0.3 * shocks[0] + np.sqrt(1 - 0.3**2) * shocks[1]
    warmth, width = (
        signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise).astype(np.float32)
        for rho, noise in zip(PERSISTENCE, shocks, strict=True)
    )
    season = -np.cos(2 * np.pi * day_of_year(time) / 365).astype(np.float32)
    height = (altitude[:, None] / 1000).astype(np.float32)
    midpoints = 12 - LAPSE_RATE * height + swing * season + swing / 3 * warmth
    ranges = (9 - 2 * height) * np.exp(swing / 40 * season + 0.35 * width)
    degrees_east = east / (111.2 * np.cos(np.radians(latitude)))
    return xr.Dataset(
        {
            name: (("station", "time"), values.round(1), {"units": "degC"})
            for name, values in (
                ("tasmin", midpoints - ranges / 2),
                ("tasmax", midpoints + ranges / 2),
            )
        },
        {
            "station": [f"S{number}" for number in range(stations)],
            "time": time,
            "lon": ("station", 10 + degrees_east),
            "lat": ("station", latitude + north / 111.2),
            "alt": ("station", altitude, {"units": "m"}),
            "east": ("station", east),
            "north": ("station", north),
        },
    )


def site_covariates(network):
    """The altitude, as a Dataset of covariates on the stations."""
    return xr.Dataset({"altitude": network["alt"].variable}, network["station"].coords)


def punch_gaps(network, seed=0, scattered=0.08, years=0.15):
    """Take out single days, and whole years, at random."""
    generator = np.random.default_rng(seed)
    year = np.unique(network["time"].dt.year, return_inverse=True)[1]
    is_lost = generator.random((network.sizes["station"], year.max() + 1)) < years
    is_lost = is_lost[:, year] | (generator.random(is_lost[:, year].shape) < scattered)
    return network.where(xr.Variable(("station", "time"), ~is_lost))


def in_units(network, units, factor, offset):
    """The extremes on another scale, in double precision."""
    converted = factor * network[["tasmin", "tasmax"]].astype(float) + offset
    return converted.assign({name: x.assign_attrs(units=units) for name, x in converted.items()})
