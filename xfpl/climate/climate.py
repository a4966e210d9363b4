"""`Climate`: the monthly distributions of minimum and maximum, as users hold, ask and save them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from xfpl.climate import tables, validation
from xfpl.climate.change import Change, find_change, interpolate
from xfpl.climate.indicators import Survey, choose
from xfpl.climate.joint import MIDPOINT_PRIOR
from xfpl.climate.tables import DIMENSIONS, OWN_SCORES, TableMap, Tables, train_map
from xfpl.core import chunks, metadata, runner, units, variables
from xfpl.core.checks import check_choice, check_confidence
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.public import public
from xfpl.core.seasons import Seasons, SeasonSpec
from xfpl.core.status import STATUS_ATTRS, Status
from xfpl.core.types import Arrays, Floats
from xfpl.distribution.estimators.estimator import COLUMNS, Estimator, fit_quantile_rows
from xfpl.fitting.cycle import LEVELS
from xfpl.geography import cells, grid, runs
from xfpl.mapping.kernels.widening import widen_each_level
from xfpl.mapping.mappers import with_prefix
from xfpl.mapping.places import Places, Targets, describe_trust
from xfpl.mapping.stations import CommonPeriod
from xfpl.observations.settled import Observations
from xfpl.parameters import dataset
from xfpl.parameters.dataset import Quantity
from xfpl.writers.trained import Trained, describe_state

# The tables of a batch of places then stay within the processor's caches.
_PLACES_PER_BATCH = 1024
# A block of a raster then fits in memory with all indicators of a large ensemble.
_RASTER_CHUNK = 256
# The covariates may have seasons too, and other ones than are wanted.
_SEASON = "wanted_season"


@public
class Climate(Trained):
    """The distributions of the daily minimum and maximum in each month. See ``ds.fpl.climate``.

    Frost days and the other indicators follow from them, at the data's own places or on a map, and
    for today or with a climate model's change.

    Examples
    --------
    >>> import xfpl
    >>> region = xfpl.simulate_region(stations=12, years=4, cells=40)
    >>> raster = xfpl.raster_covariates(region.dem)
    >>> region.stations.fpl.climate(raster).indicators(raster)["frost_days"].dims
    ('y', 'x')
    """

    _CONTENT = "climate"
    _USES = "indicators(), parameters(var), project(historical, simulation), validate(data)"

    def _read(self, state: xr.Dataset) -> None:
        own = metadata.with_places_as_coordinates(state)[["status", "quantiles", "coherence"]]
        if own.sizes["score"] != OWN_SCORES.size:
            raise ValueError("the tables have the wrong length")
        self._own = own.drop_vars(DIMENSIONS, errors="ignore")
        self._places = tables.places_of(self._own)
        self._month_days = state["month_days"].to_numpy()
        self._spellings = {role: state.attrs[f"{role}_units"] for role in variables.EXTREMES}
        self._map, self._change = TableMap.find_in(state), Change.find_in(state)

    def _summary(self) -> str:
        parts = [f"{self._places.size:,} place{'s' * (self._places.size != 1)}"]
        parts += [f"covariates {listing(self._map.space.names, 20)}"] if self._map else []
        years = self._state.attrs.get("projected_years")
        return ", ".join([*parts, f"projected to {years}"] if years else parts)

    def indicators(
        self,
        covariates: xr.Dataset | None = None,
        *,
        which: str | Iterable[str] | None = None,
        seasons: SeasonSpec = None,
        confidence: float | None = None,
        sites: Any = None,
    ) -> xr.Dataset:
        """Frost days, degree days and other indicators.

        Parameters
        ----------
        covariates : xarray.Dataset, optional
            A raster or sites with the climate's covariates. By default the data's own places.
        which : list of str, optional
            By default all of ``tasmin_mean``, ``tasmax_mean``, ``dtr_mean``, ``frost_days``,
            ``ice_days``, ``summer_days``, ``tropical_nights``, ``freeze_thaw_days``, and
            ``growing_``, ``heating_`` and ``cooling_degree_days``. A condition such as
            ``"tasmin < 28 degF"`` counts its days, as ``days_tasmin_below_28_degF``. Its unit is °C
            unless it names one.
        seasons : list, mapping or "month", optional
            As in ``ds.fpl.fit``. By default the whole year.
        confidence : float, optional
            Add ``NAME_lower`` and ``NAME_upper``, which hold the truth with this chance. They tell
            the error of the map, so they need `covariates`, and say nothing of a model's change.
        sites
            As in `Regression.predict`.

        Returns
        -------
        xarray.Dataset
            Days or degree days in a year or season, means in the units of the observations, and a
            ``status``. A map has ``dissimilarity`` too. It is lazy if the raster or the climate is.

        Examples
        --------
        >>> import xfpl
        >>> climate = xfpl.simulate_region(stations=3, years=4, cells=40).stations.fpl.climate()
        >>> list(climate.indicators(which=["frost_days", "tasmax > 30"]))
        ['frost_days', 'days_tasmax_above_30_degC', 'status']
        """
        if confidence is not None and covariates is None:
            raise InputError("confidence gives the error of a map, so pass covariates too")
        months, errors = Seasons.parse(seasons), self._require_map().errors if confidence else None
        survey = self._survey(which, months, confidence)
        request = _Request(partial(survey.evaluate, errors=errors), survey.outputs, months)
        result = self._look_up(request, covariates, sites, with_errors=bool(confidence))
        return result.assign_attrs(metadata.global_attributes("Climate indicators") | self._years)

    def parameters(
        self,
        var: str,
        covariates: xr.Dataset | None = None,
        *,
        sites: Any = None,
        uncertainty: bool | None = None,
    ) -> xr.Dataset:
        """The FPL distribution of one extreme in each month.

        Parameters
        ----------
        var : {"tasmin", "tasmax"}
            The extreme. ``ds.fpl.regress`` maps the range.
        covariates, sites
            As in `indicators`.
        uncertainty : bool, optional
            Widen each distribution by the error of the map. That is the default on a map.

        Returns
        -------
        xarray.Dataset
            Parameters in the units of the observations, with the months along ``season``.

        Examples
        --------
        >>> import xfpl
        >>> climate = xfpl.simulate_region(stations=3, years=4, cells=40).stations.fpl.climate()
        >>> climate.parameters("tasmin").fpl.quantile(0.01).sizes["season"]
        12
        """
        check_choice("var", var, variables.EXTREMES)
        if uncertainty and covariates is None:
            raise InputError("uncertainty is the error of a map, so pass covariates too")
        extreme, spelling = variables.EXTREMES.index(var), self._spellings[var]
        widens, variances = covariates is not None and uncertainty is not False, None
        if widens:
            variances = self._require_map().level_variances(ndtri(LEVELS))[extreme]
        attrs = {"units": spelling, "units_metadata": "temperature: on_scale"}
        quantity = Quantity(var, False, attrs, True)
        request = _Request(
            partial(_fit, extreme=extreme, variances=variances, spelling=spelling),
            partial(dataset.parameter_outputs, COLUMNS, quantity=quantity, dtype=np.float32),
            Seasons.parse("month"),
        )
        params = self._look_up(request, covariates, sites, with_errors=widens)
        settings = self._years | ({"uncertainty": "included"} if widens else {})
        return dataset.describe_parameters(params, "quantiles", shapes="steady", **settings)

    def project(self, historical: xr.Dataset, simulation: xr.Dataset) -> Self:
        """Add a climate model's change in each quantile of each month.

        Parameters
        ----------
        historical : xarray.Dataset
            The model's daily ``tasmin`` and ``tasmax`` in about the observed years, in any
            calendar and units. It is on any grid, at stations, or a single series.
        simulation : xarray.Dataset
            The same model in the years that you ask about, best 20 to 30. Further dimensions
            count members. Each is compared with its own historical run, or else with their mean.

        Returns
        -------
        Climate
            Its results keep the members. It is lazy if the runs are; `compute` reads them once.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=4, cells=40).stations
        >>> climate, warmer = ds.fpl.climate(), ds.copy(data={name: ds[name] + 2 for name in ds})
        >>> change = climate.project(ds, warmer).indicators() - climate.indicators()
        >>> round(float(change["tasmin_mean"].mean()), 2)
        2.0
        """
        self._require_observed("project")
        past = runs.settle_run(historical, "historical")
        future = runs.settle_run(simulation, "simulation")
        first, last = map(int, self._state.attrs["training_years"].split("–"))
        runs.check_years((first, last), past, runs.LONGEST_SHIFT)
        runs.check_same_model(runs.identify(past), runs.identify(future))
        site_of = partial(runs.describe_site, places=self._places, scalars_only=True)
        runs.check_site(site_of(past.stamped), site_of(future.stamped))
        change = find_change(self._places, self._map.region if self._map else None, past, future)
        years = np.asarray(future.data.indexes[future.dim].year)
        attrs = {f"driving_{key}": name for key, name in runs.identify(future).items()}
        attrs["projected_years"] = f"{years.min()}–{years.max()}"
        return type(self)(self._state.merge(change).assign_attrs(attrs))

    def validate(
        self,
        data: xr.Dataset,
        *,
        which: str | Iterable[str] | None = None,
        confidence: float = 0.9,
    ) -> xr.Dataset:
        """The errors of the indicators on data that were left out.

        A climate with covariates leaves out each station in turn, or a tenth at a time if it has
        over 60. Its baseline is a spline of the indicator in position and height. Any other climate
        leaves out every second year, and its baseline is the count of the other years.

        Parameters
        ----------
        data : xarray.Dataset
            The observations that the climate was made from.
        which, confidence
            As in `indicators`.

        Returns
        -------
        xarray.Dataset
            ``observed`` on ``quantity`` and the places. ``estimate``, ``bias`` and its size
            ``error`` are also on ``approach`` ("xfpl", "baseline"). Left-out stations have
            ``lower``, ``upper`` and ``dissimilarity``.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=4, cells=40).stations
        >>> ds.fpl.climate().validate(ds)["error"].mean("station").dims
        ('approach', 'quantity')
        """
        self._require_observed("validate")
        observed = Observations.settle(data)
        survey = self._survey(which, Seasons.parse(None), confidence)
        if self._map is None:
            return validation.leave_out_years(observed, survey)
        return validation.leave_out_stations(observed, survey, self._map, self._places)

    @property
    def _years(self) -> dict[str, str]:
        """The attributes that say which years, and which model, a result describes."""
        attrs = self._state.attrs.items()
        return {key: x for key, x in attrs if key.endswith("_years") or key.startswith("driving_")}

    def _require_observed(self, method: str) -> None:
        if self._change is not None:
            raise InputError(
                f"this climate is projected already; call {method} on the observed one"
            )

    def _survey(self, which: Any, seasons: Seasons, confidence: float | None) -> Survey:
        if confidence is not None:
            check_confidence("confidence", confidence)
        days = seasons.has_month * self._month_days
        return Survey(choose(which), days, self._spellings, confidence)

    def _require_map(self) -> TableMap:
        if self._map is None:
            raise InputError(
                "this climate has no covariates, so it knows only its own places; make it with "
                "ds.fpl.climate(covariates)"
            )
        return self._map

    def _look_up(
        self, request: _Request, covariates: Any, sites: object, with_errors: bool
    ) -> xr.Dataset:
        if change := self._change:
            request = replace(request, members=change.members, model_cells=change.cells)
        if covariates is None and sites is None:
            result = self._at_own_places(request)
        else:
            result = self._on_map(request, covariates, sites, with_errors)
        result = result.drop_vars("season", errors="ignore").rename({_SEASON: "season"})
        result = request.seasons.label(result.assign_coords(change.labels if change else {}))
        first = [*request.members, "season"] if grid.dimensions(result) else request.members
        return result.transpose(*first, ..., missing_dims="ignore")

    def _at_own_places(self, request: _Request) -> xr.Dataset:
        places, change, shared = self._places, self._change, {}
        inputs: list[runner.Input] = [self._own]
        if change and change.is_matched:
            inputs = [self._own.assign(change=change.values.rename(score="change_score").variable)]
        elif change:
            shared = {"change": change.values.variable}
            lonlat = cells.flat_lonlat(places, places.dims) if change.cells.size > 1 else ()
            inputs += [places.copy(data=values.reshape(places.shape)) for values in lonlat]
        core, outputs = [*request.members, *DIMENSIONS, "change_score"], request.outputs
        return runner.over_places(
            request.on_own, inputs, core, outputs, shared=shared, rows_per_batch=_PLACES_PER_BATCH
        )

    def _on_map(self, request: _Request, given: Any, sites: Any, with_errors: bool) -> xr.Dataset:
        """At the places of the `given` covariates, or at `sites` on their raster."""
        table_map, change = self._require_map(), self._change
        if sites is None and isinstance(given, xr.Dataset) and chunks.is_lazy(given):
            dims = grid.dimensions(given) or ()
            large = [dim for dim in dims if max(given.chunksizes.get(dim, [0])) > _RASTER_CHUNK]
            given = given.chunk(dict.fromkeys(large, _RASTER_CHUNK))
        targets = Targets(given, table_map.space, table_map.state, sites)
        outputs = request.outputs | describe_trust(table_map.space.names, {}, np.float32)
        del outputs["extrapolated"]  # It is boolean, so results could not be subtracted.
        shared = {"change": change.values.variable} if change else {}
        needs_lonlat = change is not None and change.cells.size > 1
        function = partial(request.on_mapped, table_map, with_errors)
        return targets.apply(function, outputs, shared=shared, needs_lonlat=needs_lonlat)


def train_climate(observed: Observations, covariates: object, common_period: bool) -> Climate:
    """See ``ds.fpl.climate``."""
    days, dim = tables.daily_extremes(observed), observed.dim
    dates, compares_stations = days.indexes[dim], covariates is not None or common_period
    if not len(dates):
        raise InputError("the data have no days; check the period that you selected")
    if compares_stations and days["tasmin"].ndim != 2:
        raise InputError(
            "covariates and common_period need observations on (station, time), and these are on "
            f"({listing(days.dims)}); leave them out, or stack the places to one dimension"
        )
    days = days.transpose(..., dim).compute() if compares_stations else days
    state = tables.tabulate(days, dim, OWN_SCORES)
    if compares_stations:
        corrected = _in_common_period(state, days, dates)
        state = corrected if common_period else state
        if covariates is not None:
            state = state.merge(with_prefix(train_map(observed, covariates, corrected)))
    labels = {"extreme": list(variables.EXTREMES), "month": np.arange(1, 13), "score": OWN_SCORES}
    state = state.assign(month_days=("month", _month_lengths(dates))).assign_coords(labels)
    spellings = {f"{role}_units": days[role].attrs["units"] for role in variables.EXTREMES}
    title = "Monthly distributions of the daily minimum and maximum temperature"
    return Climate(state.assign_attrs(describe_state("climate", title, dates, 3) | spellings))


def _in_common_period(own: xr.Dataset, days: xr.Dataset, dates: Any) -> xr.Dataset:
    pairs = tables.usable_pairs(days, tables.scales_of(days))
    has_all_months = (own["status"] == Status.GOOD).all("month").to_numpy()
    has_value = ~np.isnan(pairs[0]) & has_all_months[:, None]
    period = CommonPeriod.plan(tables.places_of(own).coords.to_dataset(), has_value, dates)
    offsets = np.stack([period.offsets(rows, ndtr(OWN_SCORES)) for rows in pairs], axis=1)
    corrected = own["quantiles"].data - offsets[:, None].astype(np.float32)
    return own.assign(quantiles=own["quantiles"].copy(data=corrected))


def _month_lengths(dates: Any) -> Floats:
    calendar = str(getattr(dates, "calendar", "standard"))
    february = {"noleap": 28, "all_leap": 29}.get(calendar, 28.25)
    usual = np.array([31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], float)
    return np.full(12, 30.0) if calendar == "360_day" else usual


def _fit(found: Tables, extreme: int, variances: Floats | None, spelling: str) -> Arrays:
    """The FPL of each place and month. `variances` on (month, level) widen it."""
    middle = found.sides[:, :, extreme].mean(axis=1, dtype=float)
    quantiles = np.sort(tables.at_scores(middle, found.scores, ndtri(LEVELS)))
    for month, by_level in enumerate(() if variances is None else variances):
        own, by_place = quantiles[:, [month]], found.scales[:, extreme, month] ** 2
        quantiles[:, [month]] = widen_each_level(own, by_place, by_level[None], LEVELS, False)
    unit = units.parse_temperature(spelling) or units.CELSIUS
    rows = units.CELSIUS.convert(quantiles, unit).reshape(-1, LEVELS.size)
    fits = fit_quantile_rows(rows, LEVELS, False, Estimator.max_shape, "steady", MIDPOINT_PRIOR)
    return runner.name_columns(COLUMNS, fits.reshape(*quantiles.shape[:2], -1))


@dataclass(frozen=True)
class _Request:
    """What is wanted of each place's tables, and the row functions that give it.

    Their keyword ``change`` lies on the `members` and on the model's own cells.
    """

    finish: Callable[[Tables], Arrays]  # gives arrays on (place, season)
    describe: Callable[..., runner.Outputs]  # gives their outputs, from the sizes of a row
    seasons: Seasons
    members: dict[str, int] = field(default_factory=dict)
    model_cells: xr.DataArray | None = None

    @property
    def outputs(self) -> dict[str, runner.Output]:
        sizes = self.members | {_SEASON: len(self.seasons)}
        return {**self.describe(sizes), "status": runner.Output(sizes, STATUS_ATTRS, np.int8)}

    def on_own(self, own: Arrays, *lonlat: Floats, change: Any = None) -> Arrays:
        status = np.nan_to_num(own["status"], nan=Status.NO_DATA)
        changes = own["change"] if "change" in own else self._at(change, lonlat, len(status))
        return self._finish(Tables.of(own), status, changes)

    def on_mapped(
        self, table_map: TableMap, with_errors: bool, places: Places, change: Any = None
    ) -> Arrays:
        batches = []
        for start in range(0, len(places.values), _PLACES_PER_BATCH):
            some = places.take(slice(start, start + _PLACES_PER_BATCH))
            found = table_map.predict(some, with_errors)
            status = np.where(np.isnan(found.sides[:, 0, 0, :, 0]), Status.NO_DATA, Status.GOOD)
            batches.append(self._finish(found, status, self._at(change, some.lonlat, len(status))))
        joined = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
        if (joined["status"] == Status.OUTSIDE_MODEL).any():
            warn("some places of the map lie outside the model's grid, and get NaN; see status")
        return joined | table_map.assess(places)

    def _at(self, change: Any, lonlat: Any, count: int) -> Floats | None:
        if self.model_cells is None:
            return None
        return interpolate(change, self.model_cells, lonlat or np.zeros((2, count)))

    def _finish(self, found: Tables, status: Any, changes: Any) -> Arrays:
        """`status` is on (place, month), and `changes` are as `interpolate` gives them."""
        count, has_month, by_member = len(status), self.seasons.has_month, []
        for member in range(math.prod(self.members.values())):
            change, by_month = None, status
            if changes is not None:
                change = changes.reshape(count, -1, *changes.shape[-3:])[:, member]
                is_unknown = np.isnan(change[..., 0]).any(axis=1)
                reason = np.where(is_unknown.all(axis=1), Status.OUTSIDE_MODEL, Status.TOO_FEW)
                by_month = np.where(is_unknown & (status == Status.GOOD), reason[:, None], status)
            result = self.finish(found.changed(change))
            worst = (by_month[:, None] * has_month).max(axis=-1)
            by_member.append(result | {"status": np.where(worst, worst, result.get("status", 0))})
        shape = count, *self.members.values(), len(has_month)
        stacked = {name: np.stack([each[name] for each in by_member], 1) for name in by_member[0]}
        return {name: values.reshape(shape) for name, values in stacked.items()}
