"""`Weather`: the daily weather of a network of stations, as users apply, judge and save it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import cdist

from xfpl.climate.joint import JointClimate, MappedClimate
from xfpl.core import calendar, chunks, metadata, units
from xfpl.core.checks import check_choice, check_count, validate_levels
from xfpl.core.errors import InputError, listing
from xfpl.core.kernels.screening import known_mean
from xfpl.core.public import public
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.core.variables import EXTREMES
from xfpl.geography import grid
from xfpl.mapping.places import LAPSE_RATE, at_sites
from xfpl.weather import daily_fields, gap_filling, training
from xfpl.weather.dependence.days import MIDPOINT, RANGE, Days
from xfpl.weather.network import Network, check_positions, fit_dependence
from xfpl.weather.station_days import DAY, MEMBER, STATION, Question, Reports, StationDays
from xfpl.writers.trained import Trained

_REPLACED = (
    "some days have an impossible temperature, a missing-value mark or a minimum above the "
    "maximum; they are filled as gaps"
)

CONFIDENCE = 0.9
_QUESTION = Question(np.array([1 - CONFIDENCE, 1 + CONFIDENCE]) / 2)
# One in so many of a station's years is hidden, if it has enough of them to spare one.
_YEARS_PER_HIDDEN, _FEWEST_YEARS, _DAYS_OF_A_YEAR = 8, 3, 180
# The baseline takes the first few neighbours that report on a day, of so many candidates.
_NEIGHBOURS, _CANDIDATES = 3, 30
_LABELS = {"approach": ["xfpl", "baseline"], "quantity": ["tasmin", "tasmax", "dtr"]}


@public
class Weather(Trained):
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
    <xfpl.Weather: 5 stations, no covariates
      trained on 1991–1993
      use fill(ds), interpolate(ds, covariates), simulate(time), validate(ds), save(path)>
    >>> int(weather.fill(ds)["tasmin"].isnull().sum())
    0
    """

    _CONTENT = "weather"
    _USES = "fill(ds), interpolate(ds, covariates), simulate(time), validate(ds)"

    def _read(self, state: xr.Dataset) -> None:
        self._network, self._stations = Network(state), training.read_stations(state)
        self._spellings = [state.attrs[f"{name}_units"] for name in EXTREMES]
        self._mapped = MappedClimate.find_in(state)
        if self._mapped:
            check_positions(self._mapped.positions, 0, len(self._network))

    def _summary(self) -> str:
        mapped = self._mapped
        names = f"covariates {listing(mapped.space.names, 20)}" if mapped else "no covariates"
        return f"{len(self._network):,} stations, {names}"

    def fill(
        self,
        data: xr.Dataset,
        *,
        max_gap: int | None = None,
        levels: ArrayLike | None = None,
        members: int | None = None,
        seed: Any = 0,
        quantiles: ArrayLike | None = None,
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
        max_gap : int, optional
            Leave each gap of more than so many days wholly unfilled. Each extreme has its own
            gaps, and days that the time axis lacks count in them. By default all gaps are filled.
        levels, quantiles : list of float, optional
            Add ``dtr_quantiles``, the quantiles of each day's range at these levels. The second
            name is the older one.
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
        >>> ds.fpl.weather().fill(ds, levels=[0.05, 0.95])["dtr_quantiles"].dims
        ('quantile', 'station', 'time')
        """
        if max_gap is not None:
            check_count("max_gap", max_gap)
        given, reports = self._match(data, warning=_REPLACED)
        run = partial(gap_filling.fill, given, reports, max_gap)
        result = _answer(run, levels, quantiles, members, seed)
        return chunks.compute_if_small(result, given.extremes)

    def interpolate(
        self,
        data: xr.Dataset,
        covariates: xr.Dataset,
        *,
        sites: Any = None,
        levels: ArrayLike | None = None,
        members: int | None = None,
        seed: Any = 0,
        quantiles: ArrayLike | None = None,
    ) -> xr.Dataset:
        """Estimate each day's minimum and maximum in the cells of a raster, or at new sites.

        The model must have been trained with covariates.

        Parameters
        ----------
        data : xarray.Dataset
            ``tasmin`` and ``tasmax`` of all or some of the model's stations, on the wanted days.
        covariates : xarray.Dataset
            The model's covariates, on any grid or sites, as for `Regression.predict`.
        sites : xarray.Dataset, pandas.DataFrame or dict, optional
            Plain sites with ``lon``, ``lat`` and perhaps ``alt``, within the raster `covariates`.
        levels, quantiles : list of float, optional
            Add ``dtr_quantiles``, the quantiles of each day's range at these levels. They include
            the error of the mapped climate. The second name is the older one.
        members : int, optional
            Give so many random draws, on ``member``, in place of the best estimate. Each is
            coherent in space and time.
        seed : int, default 0
            Seeds the members.

        Returns
        -------
        xarray.Dataset
            ``tasmin`` and ``tasmax`` in the units of `data`, and each place's ``status`` and
            ``dissimilarity`` from the stations, above 1 where the result is unchecked. It is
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
        mapped, (given, reports) = self._require_mapped(), self._match(data, watch=True)
        covariates = covariates if sites is None else at_sites(covariates, sites)
        run = partial(daily_fields.interpolate, mapped, covariates, given, reports)
        result = _answer(run, levels, quantiles, members, seed)
        if grid.dimensions(covariates):
            return result
        return chunks.compute_if_small(result, given.extremes, covariates)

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
        question = Question(members=members)
        network, index = self._network, _as_dates(time)
        days = Days.from_index(index)
        silence = Reports(network, days, np.empty((2, 0, days.size)), np.arange(0))
        function = partial(_simulate_block, chunks.random_key(seed, "simulate"))
        found = silence.over_blocks(function, members, EXTREMES, len(network))
        found = found.rename({STATION: self._stations.dims[0], DAY: "time"})
        labels = self._stations.coords.to_dataset().assign_coords(time=index)
        labels.attrs["title"] = "Simulated daily temperatures"
        labels.attrs["comment"] = "Simulated by xfpl. These are not observations."
        result = question.label(found, labels, self._stations.variable, self._spellings)
        return chunks.compute_if_small(result)

    def validate(
        self, data: xr.Dataset, *, leave_out: str | None = None, max_stations: int | None = None
    ) -> xr.Dataset:
        """Measure the errors on days that were left out, beside those of a simple baseline.

        Parameters
        ----------
        data : xarray.Dataset
            ``tasmin`` and ``tasmax`` of all or some of the model's stations. They are read at once.
        leave_out : {"years", "stations"}, optional
            "years" judges `fill`: one in eight of each station's years is hidden, and the model is
            trained again. Its baseline adds the anomalies of three neighbours to the station's
            annual cycle. "stations" judges `interpolate`, and is the default with covariates: the
            climate is mapped again without a tenth of the stations at a time. Its baseline is the
            mean of the three nearest stations, with a lapse rate of 6.5 K/km.
        max_stations : int, optional
            Judge only about so many stations, which is quicker in a large network.

        Returns
        -------
        xarray.Dataset
            The mean absolute ``error`` and the ``bias`` in K, on ``approach`` (xfpl, baseline),
            ``quantity`` (tasmin, tasmax, dtr) and the stations. For each station, ``n_obs`` counts
            the days that were judged, and ``coverage`` is the share of their ranges that lie
            within the 90% interval. A station without such days is NaN.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=5, years=3, cells=60, coherence=300).stations
        >>> error = ds.fpl.weather().validate(ds)["error"].mean(["quantity", "station"])
        >>> bool(error.sel(approach="xfpl") < error.sel(approach="baseline"))
        True
        """
        if leave_out is None:
            leave_out = "stations" if self._mapped else "years"
        check_choice("leave_out", leave_out, ("years", "stations"))
        most = len(self._network) if max_stations is None else max_stations
        check_count("max_stations", most)
        mapped = self._require_mapped() if leave_out == "stations" else None
        given, reports = self._match(data)
        reports = reports._replace(extremes=given.load_plausible()[0])
        if mapped is None:
            result = _hide_years(reports, given.dates, most)
        else:
            result = xr.concat(_leave_stations_out(reports, mapped, most), STATION)
        if not result["n_obs"].any():
            remedy = "pass more stations"
            raise InputError(f"no day could be estimated without its own observation; {remedy}")
        result = result.reindex({STATION: reports.positions}, fill_value={"n_obs": 0})
        result = result.drop_vars(STATION).rename({STATION: given.dim})
        title = f"Errors of daily weather on {leave_out} that were left out"
        attrs = metadata.global_attributes(title) | {"left_out": leave_out}
        return result.assign_coords(given.stations.coords).assign_attrs(attrs)

    def _require_mapped(self) -> MappedClimate:
        if self._mapped is None:
            raise InputError(
                "this model has no covariates, so it knows only its stations; train it with "
                "ds.fpl.weather(covariates)"
            )
        return self._mapped

    def _match(self, data: object, **telling: Any) -> tuple[StationDays, Reports]:
        given = StationDays.settle(data, self._stations.dims[0], **telling)
        return given, given.report_to(self._network, self._stations)


def _answer(
    run: Callable[[Question], xr.Dataset], levels: Any, quantiles: Any, members: Any, seed: Any
) -> xr.Dataset:
    """The best estimate or the members, with the quantiles beside either."""
    if levels is not None and quantiles is not None:
        raise InputError("quantiles is an older name of levels; pass only levels")
    best, name = Question(), "levels" if quantiles is None else "quantiles"
    if (levels := quantiles if levels is None else levels) is not None:
        validate_levels(np.atleast_1d(levels), name)
        best = Question(np.atleast_1d(levels).astype(float))  # in the user's order
    if members is None:
        return run(best)
    draws = run(Question(members=members, key=chunks.random_key(seed, "weather members")))
    return draws if levels is None else draws.assign(dtr_quantiles=run(best)["dtr_quantiles"])


def _as_dates(time: Any) -> Any:
    example = 'xr.date_range("2001-01-01", "2030-12-31")'
    index = time
    if not isinstance(time, pd.DatetimeIndex | xr.CFTimeIndex):
        index = xr.Dataset(coords={"time": np.asarray(time).ravel()}).indexes["time"]
    if not isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex) or not len(index):
        raise InputError(f"time holds no dates; pass the days to simulate, as in {example}")
    index = calendar.dates(xr.Dataset(coords={"time": index.rename("time")}), "time")
    calendar.check_daily(index)
    if (np.diff(calendar.day_numbers(index)) < 1).any():
        raise InputError(f"time repeats a day or is not in order; pass days such as {example}")
    return index


def _simulate_block(key: int, reports: Reports, members: Integers) -> Iterator[Arrays]:
    network, days = reports.network, reports.days
    margins = network.climate.on_days(days.of_year)
    for member in members:
        scores = network.generator.simulate(days, key, member)
        extremes = margins.to_extremes(scores[:, MIDPOINT], scores[:, RANGE])
        yield dict(zip(EXTREMES, extremes, strict=True))


def _hide_years(reports: Reports, dates: Any, most: int) -> xr.Dataset:
    """Hide whole years of the stations, train again, and `_measure` how those years are filled."""
    network, days, extremes, positions = reports
    is_observed = np.isfinite(extremes[1] - extremes[0])
    is_chosen = np.isin(positions, _connected_stations(network, most)) & is_observed.any(axis=1)
    stations, truth = positions[is_chosen], extremes[:, is_chosen]
    hidden = _choose_years(is_observed[is_chosen], np.asarray(dates.year))
    if not hidden.any():
        raise InputError(f"no station has {_FEWEST_YEARS} years, so none can be hidden")
    rest, places = np.where(hidden, np.nan, truth), network.prior.places[stations]
    state = training.fit_climates(rest, dates)
    again = Network(state.assign(fit_dependence(JointClimate.of(state), rest, days, places)))
    found = gap_filling.estimate_gaps(Reports(again, days, rest, np.arange(len(again))), _QUESTION)
    usual = again.climate.on_days(days.of_year).to_extremes(0, 0)
    anomalies = _mean_of_neighbours(rest - usual, again.neighbours.members[:, 1:])
    baseline = usual + np.nan_to_num(anomalies)
    return _measure(stations, np.where(hidden, truth, np.nan), found, baseline)


def _leave_stations_out(reports: Reports, mapped: MappedClimate, most: int) -> Iterator[xr.Dataset]:
    """Estimate the stations from the others, a tenth of them at a time.

    The climate is mapped again without them, and none of their days is used. The dependence between
    stations is not fitted again, which leaves them a small say in the correlograms.
    """
    network, positions, whole = reports.network, reports.positions, reports.of_all_stations()
    points, altitudes = np.hsplit(network.prior.places, [3])
    at_sea_level = whole + LAPSE_RATE * altitudes
    judged = 0
    for stations, sites in mapped.leave_out(network.climate._asdict(), STATION):
        others = np.setdiff1d(mapped.positions, stations)
        shown = reports._replace(positions=np.where(np.isin(positions, stations), -1, positions))
        found = daily_fields.estimate_fields(shown, others, sites, _QUESTION)
        nearest = others[cdist(points[stations], points[others]).argsort()[:, :_CANDIDATES]]
        baseline = _mean_of_neighbours(at_sea_level, nearest) - LAPSE_RATE * altitudes[stations]
        yield _measure(stations, whole[:, stations], found, baseline)
        if (judged := judged + stations.size) >= most:
            return


def _mean_of_neighbours(values: Floats, candidates: Integers) -> Floats:
    """From values on (2, station, day), the mean of each row of `candidates`, on (2, row, day)."""
    means = []
    for row in candidates:
        is_used = np.isfinite(values[:, row]).cumsum(axis=1) <= _NEIGHBOURS
        means.append(known_mean(np.where(is_used, values[:, row], np.nan), axis=1))
    return np.stack(means, axis=1)


def _measure(stations: Integers, truth: Floats, found: xr.Dataset, baseline: Floats) -> xr.Dataset:
    """The errors at these positions of the network, on the days that both approaches estimate.

    `truth` and `baseline` are extremes in °C on (2, station, day). `found` answers `_QUESTION`.
    """
    low, high, lower, upper = found[{MEMBER: 0}].to_dataarray().transpose(..., STATION, DAY).values
    errors = np.array([[low, high], baseline], np.float32) - truth
    errors = np.concatenate([errors, np.diff(errors, axis=1)], axis=1)  # that of the range
    is_judged = np.isfinite(errors).all(axis=(0, 1))
    errors[..., ~is_judged] = np.nan
    ranges = truth[1] - truth[0]
    is_covered = np.where(is_judged, (lower <= ranges) & (ranges <= upper), np.nan)
    covered = {"long_name": f"share of ranges within their {CONFIDENCE:.0%} interval", "units": "1"}
    dims, kelvins = (*_LABELS, STATION), units.DIFFERENCE
    measures = {
        "error": (dims, known_mean(abs(errors)), {"long_name": "mean absolute error", **kelvins}),
        "bias": (dims, known_mean(errors), {"long_name": "mean error", **kelvins}),
        "coverage": (STATION, known_mean(is_covered), covered),
        "n_obs": (STATION, is_judged.sum(axis=1), {"long_name": "number of days", "units": "1"}),
    }
    return xr.Dataset(measures, _LABELS | {STATION: stations})


def _connected_stations(network: Network, most: int) -> list[int]:
    """All stations of a small network, or the one with most days and those around it."""
    if len(network) <= most:
        return list(range(len(network)))
    chosen = [int(network.neighbours.day_counts.sum(axis=1).argmax())]
    for station in chosen:  # which grows as we go
        if len(chosen) < most:
            chosen += [new for new in network.neighbours.members[station] if new not in chosen]
    return chosen


def _choose_years(is_observed: NDArray[np.bool_], years: Integers) -> NDArray[np.bool_]:
    generator, hidden = np.random.default_rng(0), np.zeros_like(is_observed)
    for station, row in enumerate(is_observed):
        labels, counts = np.unique(years[row], return_counts=True)
        whole = labels[counts >= _DAYS_OF_A_YEAR]
        if whole.size >= _FEWEST_YEARS:
            count = max(whole.size // _YEARS_PER_HIDDEN, 1)
            hidden[station] = row & np.isin(years, generator.choice(whole, count, replace=False))
    return hidden
