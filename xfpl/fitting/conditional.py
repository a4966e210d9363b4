"""`Conditional`: the distribution given daily or yearly predictors, as users hold and save it."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfpl.core import alignment, chunks, metadata, runner, units
from xfpl.core.calendar import DAY_LABELS, DAY_OF_YEAR, YEAR_FRACTIONS, harmonic_basis
from xfpl.core.checks import check_choice, check_count
from xfpl.core.chunks import is_lazy
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.public import public
from xfpl.distribution.estimators.estimator import check_max_shape
from xfpl.distribution.options import SHAPES
from xfpl.fitting import given_predictors, time_varying
from xfpl.fitting import predictors as inputs
from xfpl.fitting.cycle import YearTerms
from xfpl.fitting.given_predictors import MODEL_DIMENSIONS, PREDICTED, PlaceModel, describe_model
from xfpl.fitting.time_varying import LEVELS
from xfpl.observations.settled import DailySeries, Observations, ScreeningRules
from xfpl.parameters import dataset, evaluation
from xfpl.parameters.dataset import Quantity
from xfpl.writers.trained import Trained, describe_state


@public
class Conditional(Trained):
    """The distribution of each day, given predictors. Get one from ``ds.fpl.condition``.

    Examples
    --------
    >>> import xfpl
    >>> ds = xfpl.simulate_region(stations=2, years=4, cells=60).stations
    >>> model = ds.fpl.condition(ds[["tas"]])
    >>> model
    <xfpl.Conditional: dtr given tas, at 2 places
      trained on 1991–1994
      use predict(predictors), effects, save(path)>
    """

    _CONTENT = "conditional"
    _USES = "predict(predictors), effects"

    def _read(self, state: xr.Dataset) -> None:
        self._names = [str(name) for name in state["predictor"].to_numpy()]
        self._units = [str(unit) for unit in state["predictor_units"].to_numpy()]
        self._harmonics = int(state.attrs["harmonics"])
        self._period = inputs.PERIODS[inputs.PERIODS.index(state.attrs["predictor_period"])]
        self._calendar = str(state.attrs["calendar"])
        self._stamping = inputs.Stamping.from_attrs(state.attrs)
        self._has_local_predictors = bool(state.attrs["local_predictors"])
        self._quantity = Quantity.from_attrs(state["cycle"].attrs)
        for name, output in describe_model(self._harmonics, len(self._names)).items():
            if any(state[name].sizes[dim] != size for dim, size in output.sizes.items()):
                raise InputError(f"the model's {name} has the wrong shape; train the model again")
        if not np.allclose(state["quantile"], LEVELS):
            raise InputError("the model has other quantile levels than xfpl uses; train it again")

    def _summary(self) -> str:
        count = self._state["lowest"].size // len(self._names)
        places = f"{count:,} place{'s' * (count != 1)}"
        return f"{self._quantity.variable} given {listing(self._names, 20)}, at {places}"

    @property
    def effects(self) -> xr.DataArray:
        """The change of each quantile per unit of each predictor, with the others held fixed.

        It is on the places, ``dayofyear``, ``quantile`` and ``predictor``. It is NaN on days
        without a fit, and for a predictor that never varied.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=2, years=4, cells=60).stations
        >>> ds.fpl.condition(ds[["tas"]]).effects.sel(quantile=0.5, predictor="tas").dims
        ('station', 'dayofyear')
        """
        trained = metadata.with_places_as_coordinates(self._state)
        waves = harmonic_basis(YEAR_FRACTIONS, min(self._harmonics, 1)).T
        terms = [
            trained["effect"].isel(effect_term=term) * xr.Variable(DAY_OF_YEAR, wave)
            for term, wave in enumerate(waves)
        ]
        known = time_varying.has_fit(trained["status"]) & (trained["lowest"] < trained["highest"])
        effects = sum(terms[1:], terms[0]).where(known)
        return metadata.with_attrs(
            effects.transpose(..., DAY_OF_YEAR, "quantile", "predictor"),
            "effect",
            long_name="change of the quantile per unit of the predictor",
            **self._quantity.difference_units,
        )

    def predict(
        self,
        predictors: xr.Dataset | xr.DataArray,
        *,
        time: Any = None,
        max_shape: float = 1.5,
        shapes: str = "steady",
    ) -> xr.Dataset:
        """Predict the distribution of each day.

        Parameters
        ----------
        predictors : xarray.Dataset or xarray.DataArray
            The model's predictors in the same units, for any dates. Other variables are ignored.
        time : dates, optional
            The days to predict. By default all that the predictors cover, so a yearly predictor
            gives every day of its years.
        max_shape : float, default 1.5
            The upper bound on both shapes.
        shapes : {"steady", "exact"}, default "steady"
            As in ``ds.fpl.fit``.

        Returns
        -------
        xarray.Dataset
            Parameters on the places and ``time``, lazy if the model or the predictors are. A day
            that lacks a predictor has NaN and the status ``NO_DATA``. ``extrapolated`` is true
            where a predictor lies outside the range that it had at that place in training.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=2, years=4, cells=60).stations
        >>> model = ds.fpl.condition(ds[["tas"]])
        >>> dict(model.predict(ds.isel(time=slice(10))).sizes)
        {'station': 2, 'time': 10}
        """
        check_max_shape(max_shape)
        check_choice("shapes", shapes, SHAPES)
        given = inputs.validate_predictors(predictors, self._names)
        for name, unit in zip(self._names, self._units, strict=True):
            inputs.check_units(given[name], unit)
        period = inputs.find_period(given, longest=self._period)
        given = inputs.date_for_prediction(given, period, self._stamping)
        if time is None:
            time = inputs.list_days(given, period, self._calendar)
        days = evaluation.as_time_axis(time)
        by_day = inputs.lay_out_by_day(given, period, days.indexes["time"])
        models, paired = self._pair_places(by_day)
        positive = self._quantity.positive
        function = partial(
            given_predictors.predict_rows,
            year=YearTerms.from_dates(days, "time", self._harmonics),
            rules=ScreeningRules(positive and units.is_difference(self._quantity.units), positive),
            max_shape=max_shape,
            shapes=shapes,
        )
        outputs = dataset.parameter_outputs(PREDICTED, {"time": days.size}, self._quantity)
        if is_lazy(models) or is_lazy(paired):
            status = chunks.split_for_result(
                models["status"], DAY_OF_YEAR, runner.count_bytes(outputs)
            )
            models = models.chunk(dict.fromkeys(models.dims, -1) | dict(status.chunksizes))
            paired = paired.chunk({chunks.STEP: -1})
        params = runner.over_places(
            function, [models, paired], [*MODEL_DIMENSIONS, chunks.STEP], outputs
        )
        params = params.assign_coords(days.coords).transpose(
            *models["status"].dims[:-1], "time", ...
        )
        params = dataset.describe_parameters(
            params, "quantiles", max_shape=float(max_shape), shapes=shapes
        )
        params["extrapolated"].attrs["long_name"] = "a predictor lies outside its training range"
        return params

    def _pair_places(self, by_day: list[xr.DataArray]) -> tuple[xr.Dataset, xr.Dataset]:
        """The arrays of the model and the predictors, on the places that they share."""
        models = metadata.with_places_as_coordinates(self._state)[list(PlaceModel._fields)]
        status = models["status"].rename("state")
        status, paired = inputs.pair_places(status, DAY_OF_YEAR, by_day, self._has_local_predictors)
        return alignment.pair(status, models)[1].assign_coords(status.coords), paired


def train_conditional(
    observed: Observations, series: DailySeries, predictors: object, harmonics: int, min_obs: int
) -> Conditional:
    """Regress the quantiles of each series on the time of year and the predictors."""
    check_count("min_obs", min_obs)
    dates = series.dates("conditioning")
    year = YearTerms.from_dates(series.screened, series.dim, harmonics)
    given = inputs.validate_predictors(predictors)
    period = inputs.find_period(given) if given.sizes.get("time") != 1 else "day"
    given, stamping = inputs.date_for_training(given, period, observed.stamped, series.dim)
    by_day = inputs.lay_out_by_day(given, period, dates)
    are_local = any(one.ndim > 1 for one in by_day)
    values, paired = inputs.pair_places(series.screened, series.dim, by_day, are_local)
    if extra := set(paired.dims) - {chunks.STEP, *values.dims}:
        raise InputError(
            f"the predictors are also on {listing(extra)}, and the observations are not; "
            "select one with .sel"
        )
    for (dim, size), before in zip(values.sizes.items(), series.screened.shape, strict=True):
        if size < before:
            warn(f"{before - size:,} of {before:,} along {dim} lack predictors, and are left out")
    function = partial(given_predictors.train_rows, year=year, rules=series.rules, min_obs=min_obs)
    outputs = describe_model(year.harmonics, len(paired))
    values = metadata.rename_clashes(values.transpose(..., series.dim), MODEL_DIMENSIONS)
    state = runner.over_series(function, values, series.dim, outputs, paired).assign_coords(
        quantile=time_varying.label_levels(LEVELS),
        dayofyear=DAY_LABELS,
        predictor=list(given),
        predictor_units=("predictor", [str(v.attrs.get("units", "")) for v in given.values()]),
    )
    state["cycle"].attrs |= Quantity.from_series(series).attrs
    state.attrs = {
        **describe_state("conditional", "Quantiles given predictors", dates, version=2),
        "harmonics": year.harmonics,
        "calendar": getattr(dates, "calendar", None) or "standard",
        "predictor_period": period,
        "local_predictors": int(are_local),
        "min_obs": int(min_obs),
        **(stamping.to_attrs() if stamping else {}),
    }
    return Conditional(state)
