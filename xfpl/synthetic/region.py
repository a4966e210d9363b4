"""A simulated coastal region whose true distributions are known."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage, special
from scipy.spatial.distance import cdist

from xfpl.core import chunks, metadata
from xfpl.core.checks import check_count, check_positive
from xfpl.core.public import public
from xfpl.core.seasons import DEFAULT, Seasons
from xfpl.core.types import Floats
from xfpl.covariates.raster import raster_covariates
from xfpl.distribution.fpl import FPL
from xfpl.distribution.options import PARAMETERS
from xfpl.geography import grid
from xfpl.geography.grid import Grid
from xfpl.observations import decomposition
from xfpl.parameters import dataset
from xfpl.parameters.daily import by_day
from xfpl.parameters.dataset import Quantity

_SEASONS = Seasons.parse(DEFAULT)
# Open ocean in fact, so that nobody takes the region for a real one.
_CRS, _SOUTH_WEST = "EPSG:32626", (400_000.0, 5_600_000.0)
_SIDE_KM, _COARSE_CELLS, _SUMMIT = 200.0, 14, 1700.0
_MODEL_GRID = {"lat": np.arange(50.0, 54), "lon": np.arange(-29.0, -24)}
_LAG_ONE_CORRELATION = 0.4
_SIMULATED = {"comment": "Simulated by xfpl. These are not observations."}

# By season: the median at the shore; its rise per 100 km inland, per km of altitude and per 100 km
# north; and the shapes. Every quantile is then linear in the covariates, as the paper assumes.
_MEDIANS = [
    [3.8, 2.6, 0.4, 0.2],
    [5.5, 3.8, -1.0, 0.3],
    [6.2, 4.6, -1.9, 0.2],
    [4.2, 2.5, -0.5, 0.1],
]
_SHAPES = [[0.55, 0.45, 0.05], [0.4, 0.45, 0.25], [0.15, 0.45, 0.35], [0.5, 0.45, 0.15]]
_SCALE_PER_MEDIAN = [0.72, 0.66, 0.55, 0.68]


class Region(NamedTuple):
    """The result of `simulate_region`."""

    stations: xr.Dataset
    dem: xr.DataArray
    temperature: xr.Dataset
    truth: xr.Dataset

    @staticmethod
    def simulate_model(first_year: int, last_year: int, seed: Any = 0) -> xr.Dataset:
        """A climate model's daily ``tasmin`` and ``tasmax`` around the region, on a 1° grid.

        It has no mountains and too narrow a range. It warms by about 4 K in a century, and most
        inland and in winter.
        """
        check_count("the number of years", last_year - first_year + 1, most=200)
        generator = np.random.default_rng(chunks.random_key(seed, f"model of {first_year}"))
        time = xr.date_range(f"{first_year:04}", f"{last_year:04}-12-31", calendar="noleap")
        run = xr.Dataset(coords={"time": time, **_MODEL_GRID}, attrs=_SIMULATED)
        winter = np.cos(2 * np.pi * (run["time"].dt.dayofyear - 20) / 365)
        inland = (run["lon"] - run["lon"].min()) / np.ptp(run["lon"].values)
        warming = (run["time"].dt.year - 2000) / 100 * (3 + 2 * inland + 0.8 * winter)
        weather = xr.Variable("time", generator.normal(0, 3, time.size))
        low = 278 - (5 + 4 * inland) * winter - 0.6 * (run["lat"] - 51) + warming + weather
        high = low + xr.Variable("time", generator.gamma(6, 0.7, time.size))
        for name, values in (("tasmin", low), ("tasmax", high)):
            run[name] = values.drop_attrs().assign_attrs(units="K")
        return run.transpose("time", "lat", "lon").astype(np.float32)


@public
def simulate_region(
    seed: Any = 0,
    *,
    stations: int = 60,
    years: int = 20,
    cells: int = 200,
    patchiness: float = 0.0,
    coherence: float = 0.0,
) -> Region:
    """Simulate 200 × 200 km of coast, with fjords, mountains and stations.

    Parameters
    ----------
    seed : int, default 0
        The same seed gives the same region.
    stations, years : int
        The number of stations, and the length of their records from 1991 on.
    cells : int, default 200
        The number of DEM cells along each side.
    patchiness : float, default 0
        The size in K of a smooth spatial pattern in the median that no covariate explains. At
        zero, the paper's linear model is exactly right.
    coherence : float, default 0
        The distance in km over which the correlation between two stations' weather falls to 1/e.
        At zero, the stations are independent. Above zero, there may be at most 5,000 of them.

    Returns
    -------
    tuple
        With the named fields ``stations`` (autocorrelated daily ``tasmin``, ``tas`` and
        ``tasmax``, rounded to 0.1 °C, with gaps), ``dem``, ``temperature`` (seasonal statistics
        on a coarse grid) and ``truth`` (the true parameters on the DEM's grid). Its method
        ``simulate_model(first_year, last_year)`` gives a coarse climate model's run.

    Examples
    --------
    >>> region = simulate_region(stations=10, years=2, cells=60)
    >>> dict(region.stations.sizes)
    {'station': 10, 'time': 731}
    """
    check_count("cells", cells, least=30, most=10_000)
    if coherence:
        check_positive("coherence", coherence)
    check_count("stations", stations, most=min(cells**2 // 4, 5_000 if coherence else 20_000))
    check_count("years", years, most=200)
    generator = np.random.default_rng(chunks.random_key(seed, "region"))
    dem = _on_grid(_relief(generator, cells), "altitude", units="m")
    temperature = _temperature(generator, dem)
    covariates = raster_covariates(dem, temperature).compute()
    truth = _truth(covariates, patchiness * _noise(generator, cells, 20))
    observed = _observe(generator, covariates, truth, stations, years, coherence)
    return Region(observed, dem, temperature, truth)


def _noise(generator: np.random.Generator, cells: int, kilometres: float) -> Floats:
    """A smooth field of unit variance, whose pattern does not depend on `cells`."""
    knots = generator.standard_normal((round(_SIDE_KM / kilometres / 2) + 1,) * 2)
    field = ndimage.zoom(knots, cells / len(knots), mode="reflect")
    return (field - field.mean()) / field.std()


def _relief(generator: np.random.Generator, cells: int) -> Floats:
    noise = partial(_noise, generator, cells)
    north, east = np.meshgrid(*[np.linspace(0, _SIDE_KM, cells)] * 2, indexing="ij")
    inland = east - 38 + 7 * noise(18) + 3 * noise(4) + 1.5 * noise(1.5)
    ridge = np.tanh(np.maximum(inland, 0) / 45) * (0.3 + 0.5 * np.exp(-(((inland - 70) / 45) ** 2)))
    altitude = _SUMMIT * ridge * np.exp(0.16 * noise(10) + 0.1 * noise(3) + 0.05 * noise(1.2)) + 3
    for mouth in (35, 95, 160):
        across = north - mouth - 5 * noise(14) - 1.2 * noise(4)
        floor = 7 * (inland - generator.uniform(40, 80))  # below the sea up to the fjord's head
        altitude = np.minimum(altitude, np.maximum(floor, -60) + 16 * across**2)
    return np.where(inland > 0, altitude.clip(0), 0).round()


def _on_grid(values: Floats, name: str, **attrs: str) -> xr.DataArray:
    centres = (np.arange(values.shape[-1]) + 0.5) * 1000 * _SIDE_KM / values.shape[-1]
    coords = {"y": _SOUTH_WEST[1] + centres[::-1], "x": _SOUTH_WEST[0] + centres}
    dims = ("season", "y", "x")[-values.ndim :]
    array = xr.DataArray(values.astype(np.float32), coords, dims, name, attrs | _SIMULATED)
    return grid.add_georeference(array, Grid.from_dataset(array.assign_attrs(crs=_CRS)))


def _temperature(generator: np.random.Generator, dem: xr.DataArray) -> xr.Dataset:
    smooth = ndimage.uniform_filter(dem.to_numpy(), len(dem) // _COARSE_CELLS)
    orography = ndimage.zoom(smooth, _COARSE_CELLS / len(dem), order=1)
    inland = np.linspace(0, 1, _COARSE_CELLS)
    noise, mean, sd = partial(_noise, generator, _COARSE_CELLS, 25), [], []
    for shore, swing in ((2.5, -7), (6, -1), (14, 3), (8.5, -3)):
        mean.append(shore + swing * inland - 0.0065 * orography + 0.5 * noise())
        sd.append(3 + 0.3 * abs(swing) * inland + 0.2 * noise())
    layers = (
        _on_grid(np.array(mean), "tas_mean", units="degC"),
        _on_grid(np.array(sd), "tas_sd", units="K"),
        _on_grid(orography, "orog", units="m"),
    )
    return _SEASONS.label(xr.Dataset({layer.name: layer for layer in layers}, attrs=_SIMULATED))


def _truth(covariates: xr.Dataset, patches: Floats) -> xr.Dataset:
    north = covariates["northing"] - _SOUTH_WEST[1] / 1000
    inland, height = covariates["distance_to_sea"] / 100, covariates["altitude"] / 1000
    terms = [xr.ones_like(north), inland, height, north / 100]
    median = np.maximum(np.tensordot(_MEDIANS, np.array(terms), axes=1) + patches, 0.5)
    shapes = np.array(_SHAPES).T[..., None, None] + 0 * median
    scale = np.array(_SCALE_PER_MEDIAN)[:, None, None] * median
    fields = dict(zip(PARAMETERS, [median, scale, *shapes], strict=True), status=np.isnan(median))
    template = metadata.with_attrs(covariates["tas_mean"], "template")
    truth = template.coords.to_dataset()
    for name, output in dataset.parameter_outputs(list(fields), {}, Quantity()).items():
        truth[name] = (
            template.dims,
            fields[name].astype(output.dtype),
            {**output.attrs, **template.attrs},
        )
    truth = dataset.describe_parameters(truth, "quantiles")
    del truth.attrs["method"]
    return truth.assign_attrs(_SIMULATED)


def _observe(
    generator: np.random.Generator,
    covariates: xr.Dataset,
    truth: xr.Dataset,
    count: int,
    years: int,
    coherence: float,
) -> xr.Dataset:
    altitude = covariates["altitude"].to_numpy()
    land = np.flatnonzero(~np.isnan(altitude))
    # Like real stations, they favour the lowlands.
    odds = np.exp(-altitude.ravel()[land].astype(float) / 700)
    chosen = generator.choice(land, count, replace=False, p=odds / odds.sum())
    cells = np.unravel_index(chosen, altitude.shape)
    at = {dim: xr.Variable("station", cell) for dim, cell in zip("yx", cells, strict=True)}
    grid_coords = ["y", "x", str(metadata.grid_mapping(truth))]
    local, climate = (data.isel(at).drop_vars(grid_coords) for data in (truth, covariates))

    time = xr.date_range("1991-01-01", f"{1990 + years}-12-31")
    coords = {"station": np.arange(1, count + 1), "time": time}
    positions = np.column_stack([climate["easting"], climate["northing"]])
    draw_weather = partial(_draw_weather, generator, positions, time.size, coherence)
    levels = xr.DataArray(special.ndtr(draw_weather()), coords)
    span = by_day(FPL.quantile, dataset.validate_parameters(local), levels, "time")
    season = xr.Variable("time", _SEASONS.of_each_day(levels, "time"))
    usual, spread = (
        climate[name].variable.isel(season=season).T for name in ("tas_mean", "tas_sd")
    )
    parts = {
        "tas": (levels.dims, (usual + spread * draw_weather()).data, {"units": "degC"}),
        "dtr": span.assign_attrs(units="K"),
        "position": (levels.dims, generator.beta(9, 9, levels.shape)),
    }
    daily = decomposition.recompose(xr.Dataset(parts))
    is_missing = generator.random(levels.shape) < generator.uniform(0, 0.2, (count, 1))
    for values in daily.data_vars.variables.values():
        values.data = np.where(is_missing, np.nan, values.data.round(1)).astype(np.float32)
    lon, lat = Grid.from_dataset(covariates).lonlat(*cells)
    return daily.assign_coords(
        station_name=("station", [f"Simulated {number}" for number in coords["station"]]),
        lon=("station", lon, {"standard_name": "longitude", "units": "degrees_east"}),
        lat=("station", lat, {"standard_name": "latitude", "units": "degrees_north"}),
        alt=("station", altitude[cells], {"standard_name": "surface_altitude", "units": "m"}),
    ).assign_attrs(_SIMULATED, title="Simulated daily temperatures", featureType="timeSeries")


def _draw_weather(
    generator: np.random.Generator, positions: Floats, days: int, coherence: float
) -> Floats:
    """A standard normal series for each position, which follows a first-order autoregression."""
    rho = _LAG_ONE_CORRELATION
    shocks = generator.standard_normal((len(positions), days))
    if coherence:
        shocks = np.linalg.cholesky(np.exp(-cdist(positions, positions) / coherence)) @ shocks
    shocks[:, 1:] *= np.sqrt(1 - rho**2)
    for day in range(1, days):
        shocks[:, day] += rho * shocks[:, day - 1]
    return shocks
