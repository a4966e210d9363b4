"""`Weather`: the daily weather of a network of stations, as users hold, apply and save it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xfpl.core.errors import InputError, listing, warn
from xfpl.core.paths import PathLike
from xfpl.core.public import public
from xfpl.core.types import Integers
from xfpl.geography import grid
from xfpl.geography.stations import station_labels
from xfpl.weather import daily_fields, gap_filling, results, simulation
from xfpl.weather.results import Request
from xfpl.weather.station_days import StationDays
from xfpl.weather.training import CONTENT, TrainedWeather
from xfpl.writers.model_files import load_model, save_model

_REPLACED = (
    "some days have an impossible temperature, a missing-value mark or a minimum above the "
    "maximum; they are filled as gaps"
)


@public
class Weather:
    """The daily minima and maxima of a network of stations. Get one from ``ds.fpl.weather``.

    Each station has FPL distributions for the day's midpoint and range, which change through the
    year. A Gaussian copula joins them between stations and between days. The minimum and maximum
    are the midpoint ∓ half the range, so they never cross.

    Examples
    --------
    >>> import xfpl
    >>> ds = xfpl.simulate_region(stations=5, years=3, cells=60).stations
    >>> weather = ds.fpl.weather()
    >>> weather
    <xfpl.Weather: 5 stations, no covariates>
    >>> int(weather.fill(ds)["tasmin"].isnull().sum())
    0
    """

    def __init__(self, trained: TrainedWeather) -> None:
        self._trained = trained

    def __repr__(self) -> str:
        mapped = self._trained.mapped
        names = f"covariates {listing(mapped.space.names, 20)}" if mapped else "no covariates"
        return f"<xfpl.Weather: {self._trained.stations.size} stations, {names}>"

    def fill(
        self,
        data: xr.Dataset,
        *,
        quantiles: ArrayLike | None = None,
        members: int | None = None,
        seed: Any = 0,
    ) -> xr.Dataset:
        """Fill the gaps of stations from their neighbours and from the adjacent days.

        Observed values are never changed. A day with one extreme keeps it, and uses it for the
        other. What cannot be an observation counts as a gap, with a warning: a missing-value mark,
        an impossible temperature, or a minimum above its maximum.

        Parameters
        ----------
        data : xarray.Dataset
            ``tasmin`` and ``tasmax`` of all or some of the model's stations, on any days. Only the
            days on its time axis are filled.
        quantiles : list of float, optional
            Add ``dtr_quantiles``, the quantiles of each day's range at these levels.
        members : int, optional
            Give so many random draws, on ``member``, in place of the best estimate. Draws have the
            variance of real days, which best estimates lack, so use them to count extremes.
        seed : int, default 0
            Seeds the members.

        Returns
        -------
        xarray.Dataset
            ``tasmin`` and ``tasmax`` in the units of `data`; ``filled``, which is true where either
            is an estimate; and each station's ``status``. A station that is not good keeps its
            gaps at the times of year for which it has no climate. Lazy if `data` is, or if it has
            more than about 130 million values.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=5, years=3, cells=60).stations
        >>> ds.fpl.weather().fill(ds, quantiles=[0.05, 0.95])["dtr_quantiles"].dims
        ('quantile', 'station', 'time')
        """
        given, positions = self._match(data, _REPLACED)
        result = _answer(
            lambda request: gap_filling.fill(self._trained.network, given, positions, request),
            quantiles,
            members,
            seed,
        )
        return result if given.is_lazy else results.compute_if_small(result)

    def interpolate(
        self,
        data: xr.Dataset,
        covariates: xr.Dataset,
        *,
        quantiles: ArrayLike | None = None,
        members: int | None = None,
        seed: Any = 0,
    ) -> xr.Dataset:
        """Estimate each day's minimum and maximum in the cells of a raster, or at new sites.

        The model must have been trained with covariates.

        Parameters
        ----------
        data : xarray.Dataset
            ``tasmin`` and ``tasmax`` of all or some of the model's stations, on the wanted days.
        covariates : xarray.Dataset
            The model's covariates, on any grid or sites, as for `Regression.predict`.
        quantiles : list of float, optional
            Add ``dtr_quantiles``, the quantiles of each day's range at these levels. They include
            the error of the mapped climate.
        members : int, optional
            Give so many random draws, on ``member``, in place of the best estimate. Each is
            coherent in space and time.
        seed : int, default 0
            Seeds the members.

        Returns
        -------
        xarray.Dataset
            ``tasmin`` and ``tasmax`` in the units of `data`, and each place's ``status``. It is
            lazy on a raster, if an input is lazy, or if it is large.

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=12, years=3, cells=60)
        >>> raster = xfpl.raster_covariates(region.dem)
        >>> weather = region.stations.fpl.weather(raster)
        >>> weather.interpolate(region.stations.sel(time="1992-07"), raster)["tasmax"].shape
        (31, 60, 60)
        """
        network, mapped = self._trained.network, self._trained.mapped
        if mapped is None:
            raise InputError(
                "this model has no covariates, so it knows only its stations; train it with "
                "ds.fpl.weather(covariates)"
            )
        given, positions = self._match(data)
        result = _answer(
            lambda request: daily_fields.interpolate(
                network, mapped, given, positions, covariates, request
            ),
            quantiles,
            members,
            seed,
        )
        is_lazy = given.is_lazy or grid.dimensions(covariates) or _has_chunks(covariates)
        return result if is_lazy else results.compute_if_small(result)

    def simulate(self, time: Any, *, members: int | None = None, seed: Any = 0) -> xr.Dataset:
        """Simulate daily minima and maxima at the stations.

        They have the climate of the training period, with its persistence and its dependence
        between stations, and no trend. A date gets the same weather in any run with the same seed.

        Parameters
        ----------
        time : array_like of dates
            The days, in order and in any calendar, as from `xarray.date_range`.
        members : int, optional
            Give so many independent runs, on ``member``.
        seed : int, default 0
            Seeds the runs.

        Returns
        -------
        xarray.Dataset
            ``tasmin`` and ``tasmax`` in the units of the training data, and each station's
            ``status``. Lazy if it has more than about 130 million values.

        Examples
        --------
        >>> import xarray as xr
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=5, years=3, cells=60).stations
        >>> time = xr.date_range("2101-01-01", "2110-12-30", calendar="360_day")
        >>> ds.fpl.weather().simulate(time, members=2)["tasmax"].shape
        (2, 5, 3600)
        """
        trained = self._trained
        request = Request.for_members(1 if members is None else members, seed, "simulate")
        result = simulation.simulate(
            trained.network, trained.stations, time, request, trained.spellings
        )
        result = result.isel(member=0, drop=True) if members is None else result
        return results.compute_if_small(result)

    def save(self, path: PathLike) -> None:
        """Write the model as plain NetCDF, which every later version of xfpl opens.

        Parameters
        ----------
        path : str or pathlib.Path
            The file. It holds no observations.

        Examples
        --------
        >>> import tempfile
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=5, years=3, cells=60).stations
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ds.fpl.weather().save(f"{folder}/weather.nc")
        """
        save_model(self._trained.to_state(), path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model that `save` wrote.

        Parameters
        ----------
        path : str or pathlib.Path
            The file.

        Returns
        -------
        xfpl.Weather

        Examples
        --------
        >>> import tempfile
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=5, years=3, cells=60).stations
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ds.fpl.weather().save(f"{folder}/weather.nc")
        ...     xfpl.Weather.load(f"{folder}/weather.nc")
        <xfpl.Weather: 5 stations, no covariates>
        """
        return cls(load_model(path, CONTENT, TrainedWeather.from_state))

    def _match(self, data: object, warning: str = "") -> tuple[StationDays, Integers]:
        """The screened data, and the position of each of their stations in the model."""
        known = self._trained.stations
        given = StationDays.from_dataset(data, known.dims[0], warning)
        positions = given.find_in(known)
        if np.any(positions < 0):
            unknown = station_labels(given.extremes, given.dim)[positions < 0]
            warn(f"neither used nor filled, being unknown to the model: {listing(unknown)}")
        return given, positions


def _answer(
    run: Callable[[Request], xr.Dataset], quantiles: ArrayLike | None, members: Any, seed: Any
) -> xr.Dataset:
    """The best estimate or the members, with the quantiles beside either."""
    best = Request.for_quantiles(quantiles)
    if members is None:
        return run(best)
    draws = run(Request.for_members(members, seed, "weather members"))
    return draws if quantiles is None else draws.assign(dtr_quantiles=run(best)["dtr_quantiles"])


def _has_chunks(data: xr.Dataset) -> bool:
    return any(values.chunks for values in data.values())
