"""`Climate`: the monthly distributions of minimum and maximum, as users hold, ask and save them."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from xfpl.climate import lookup, tables, validation
from xfpl.climate.change import Change, find_change
from xfpl.climate.indicators import Survey, choose
from xfpl.climate.joint import MIDPOINT_PRIOR
from xfpl.climate.lookup import Request
from xfpl.climate.table_map import TableMap, train_map
from xfpl.climate.tables import DIMENSIONS, OWN_SCORES, Tables
from xfpl.core import metadata, runner, units, variables
from xfpl.core.checks import check_choice, check_confidence
from xfpl.core.errors import InputError, listing
from xfpl.core.public import public
from xfpl.core.seasons import Seasons, SeasonSpec
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Floats
from xfpl.distribution.estimators.estimator import COLUMNS, Estimator, fit_quantile_rows
from xfpl.fitting.time_varying import LEVELS
from xfpl.geography import runs
from xfpl.mapping.common_period import CommonPeriod
from xfpl.mapping.kernels.widening import widen_each_level
from xfpl.mapping.station_map import with_prefix
from xfpl.observations.settled import Observations
from xfpl.parameters import dataset
from xfpl.parameters.dataset import Quantity
from xfpl.writers.trained import Trained, describe_state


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
        request = Request(partial(survey.evaluate, errors=errors), survey.outputs, months)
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
        request = Request(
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
        runs.check_years((first, last), past)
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
        self, request: Request, covariates: object, sites: object, with_errors: bool
    ) -> xr.Dataset:
        if covariates is not None or sites is not None:
            table_map = self._require_map()
            return lookup.on_map(request, table_map, self._change, covariates, sites, with_errors)
        return lookup.at_own_places(request, self._own, self._change)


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
