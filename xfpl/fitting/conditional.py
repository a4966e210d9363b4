"""`Conditional`: the distribution given daily or yearly predictors, as users hold and save it.

    Q(p | day, x) = cycle(p, day) + Σ effect(p, day) · (x − usual(day)),

summed over the predictors x. `cycle` and a predictor's `usual` value have all the harmonics, and an
`effect` has a constant and the first harmonic.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import alignment, chunks, metadata, runner, units
from xfpl.core.calendar import (
    DAY_LABELS,
    DAY_OF_YEAR,
    DAYS_PER_YEAR,
    YEAR_FRACTIONS,
    harmonic_basis,
)
from xfpl.core.checks import check_choice, check_count
from xfpl.core.chunks import is_lazy
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.kernels.matrix import product
from xfpl.core.public import public
from xfpl.core.runner import Output
from xfpl.core.status import STATUS_ATTRS, Status
from xfpl.core.types import Arrays, Floats
from xfpl.distribution.estimators.estimator import (
    COLUMNS,
    STATUS,
    check_max_shape,
    sort_usable,
    triage,
)
from xfpl.distribution.options import SHAPES
from xfpl.fitting import cycle
from xfpl.fitting import predictors as inputs
from xfpl.fitting.cycle import LEVELS, YearTerms
from xfpl.fitting.kernels.smoothed_regression import regress_mean, regress_quantiles
from xfpl.fitting.seasonal import count_by_day
from xfpl.observations.settled import DailySeries, Observations, ScreeningRules
from xfpl.parameters import dataset, evaluation
from xfpl.parameters.dataset import Quantity
from xfpl.writers.trained import Trained, describe_state

_PREDICTED = (*COLUMNS, "extrapolated")

_FEWEST_VALUES_PER_TERM = 5
# A predictor that hardly departs from its annual cycle is scaled by this share of its whole spread,
# so that rounding error in it is not magnified.
_LEAST_SHARE_OF_SPREAD = 0.1
# Predictors shrink a day's spread, and the quantiles of a positive variable, to this share at most.
_LEAST_SHARE = 0.1
# A predictor counts as no farther beyond its training range than so many times that range.
_FARTHEST = 100
# Room at the ends of the training range, as a share of the value, for single-precision copies.
_ROUNDING = 1e-6
# With either sign, these mark a gap where they lie far from all of a predictor's other values.
_MARKS = (9.9, 9.99, 99, 99.9, 99.99, 999, 999.9, 9999, 9999.9, 32767, 32768, 99999)


class _PlaceModel(NamedTuple):
    """The model of one place. `_describe_model` has the dimensions of each array."""

    status: Floats
    cycle: Floats
    effect: Floats
    usual: Floats
    lowest: Floats
    highest: Floats


# In the order in which the arrays have them.
_MODEL_DIMENSIONS = ("quantile", "predictor", "term", "effect_term", DAY_OF_YEAR)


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
        for name, output in _describe_model(self._harmonics, len(self._names)).items():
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
        known = cycle.has_fit(trained["status"]) & (trained["lowest"] < trained["highest"])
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
            _predict_rows,
            year=YearTerms.from_dates(days, "time", self._harmonics),
            rules=ScreeningRules(positive and units.is_difference(self._quantity.units), positive),
            max_shape=max_shape,
            shapes=shapes,
        )
        outputs = dataset.parameter_outputs(_PREDICTED, {"time": days.size}, self._quantity)
        if is_lazy(models) or is_lazy(paired):
            status = chunks.split_for_result(
                models["status"], DAY_OF_YEAR, runner.count_bytes(outputs)
            )
            models = models.chunk(dict.fromkeys(models.dims, -1) | dict(status.chunksizes))
            paired = paired.chunk({chunks.STEP: -1})
        params = runner.over_places(
            function, [models, paired], [*_MODEL_DIMENSIONS, chunks.STEP], outputs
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
        models = metadata.with_places_as_coordinates(self._state)[list(_PlaceModel._fields)]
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
    function = partial(_train_rows, year=year, rules=series.rules, min_obs=min_obs)
    outputs = _describe_model(year.harmonics, len(paired))
    values = metadata.rename_clashes(values.transpose(..., series.dim), _MODEL_DIMENSIONS)
    state = runner.over_series(function, values, series.dim, outputs, paired).assign_coords(
        quantile=cycle.label_levels(LEVELS),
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


def _describe_model(harmonics: int, predictors: int) -> dict[str, Output]:
    """The arrays of a `_PlaceModel`."""
    levels, each = {"quantile": LEVELS.size}, {"predictor": predictors}
    terms, effect_terms = {"term": 1 + 2 * harmonics}, {"effect_term": 1 + 2 * min(harmonics, 1)}
    described = {
        "cycle": (levels | terms, "harmonics of each quantile when the predictors are as usual"),
        "effect": (
            levels | each | effect_terms,
            "harmonics of the change of each quantile per unit of each predictor",
        ),
        "usual": (each | terms, "harmonics of each predictor's mean"),
        "lowest": (each, "lowest value of each predictor in training"),
        "highest": (each, "highest value of each predictor in training"),
    }
    outputs = {
        name: Output(sizes, {"long_name": text}) for name, (sizes, text) in described.items()
    }
    return outputs | {"status": Output({DAY_OF_YEAR: DAYS_PER_YEAR}, STATUS_ATTRS, np.int8)}


def _train_rows(
    rows: NDArray[Any], predictors: Arrays, year: YearTerms, rules: ScreeningRules, min_obs: int
) -> Arrays:
    """The arrays of a `_PlaceModel` for each series. Days that lack a predictor are left out."""
    models = {
        name: np.full((len(rows), *output.sizes.values()), np.nan)
        for name, output in _describe_model(year.harmonics, len(predictors)).items()
    }
    n_terms = models["cycle"].shape[-1] + models["effect"].shape[-1] * len(predictors)
    given = np.stack(list(predictors.values()), axis=1, dtype=float)  # on (row, predictor, date)
    plain = np.where(np.isfinite(given) & ~_looks_like_mark(given), given, np.nan)
    ends = (end.reduce(plain, axis=-1, initial=np.nan) for end in (np.fmin, np.fmax))
    given = _blank_marks(given, *ends)
    paired = np.where(np.isfinite(given).all(axis=1), rows, np.nan)
    fewest = max(min_obs, _FEWEST_VALUES_PER_TERM * n_terms)
    verdicts = triage(*sort_usable(paired, rules.positive), fewest, rules.noise)
    verdicts[rules.find_implausible(rows)] = Status.IMPLAUSIBLE
    usable = screening.usable(paired, rules.positive)
    counts = count_by_day(usable, year.day_of_year)
    models["status"][:] = cycle.status_by_day(verdicts, counts, year.harmonics, min_obs)
    for row, used in enumerate(usable):
        model = _model_of_row(models, row)
        if (model.status == Status.GOOD).any():
            daily = given[row].compress(used, axis=1), year.terms.compress(used, axis=1)
            _train(rows[row, used], *daily, model)
    return models


def _predict_rows(
    models: Arrays,
    predictors: Arrays,
    year: YearTerms,
    rules: ScreeningRules,
    max_shape: float,
    shapes: str,
) -> Arrays:
    """The `_PREDICTED` variables on (row, date)."""
    fits = np.full((len(models["status"]), year.day_of_year.size, len(COLUMNS)), np.nan)
    extrapolated = np.zeros(fits.shape[:2], bool)
    for row, given in enumerate(np.stack(list(predictors.values()), axis=1, dtype=float)):
        model = _model_of_row(models, row)
        given = _blank_marks(given, model.lowest, model.highest)
        status = np.nan_to_num(model.status, nan=Status.NO_DATA)[year.day_of_year - 1]
        status[~np.isfinite(given).all(axis=0)] = Status.NO_DATA
        fits[row, :, STATUS] = status
        days = cycle.has_fit(status)
        if days.any():
            given, terms = given.compress(days, axis=1), year.terms.compress(days, axis=1)
            quantiles = _predict_quantiles(model, given, terms, rules)
            options = rules.positive, max_shape, shapes
            fits[row, days] = cycle.fit_days(quantiles, status[days], *options)
            extrapolated[row, days] = _lies_outside(model, given)
    return runner.name_columns(COLUMNS, fits) | {"extrapolated": extrapolated}


def _model_of_row(models: Arrays, row: int) -> _PlaceModel:
    """Its arrays are views, so training fills `models` through them."""
    return _PlaceModel(**{name: values[row] for name, values in models.items()})


def _looks_like_mark(given: Floats) -> NDArray[np.bool_]:
    return np.isin(abs(given).astype(np.float32), np.array(_MARKS, np.float32))


def _blank_marks(given: Floats, lowest: Floats, highest: Floats) -> Floats:
    """A pressure of 999.9 is a value, but so much rain is beyond the range by over its length."""
    lowest, highest = lowest[..., None], highest[..., None]
    is_far = (given < 2 * lowest - highest) | (given > 2 * highest - lowest)
    return np.where(is_far & _looks_like_mark(given), np.nan, given) if is_far.any() else given


def _train(y: NDArray[Any], given: Floats, waves: Floats, model: _PlaceModel) -> None:
    """Fill in `model`, from values on (date), predictors and harmonics on (each, date)."""
    model.lowest[:], model.highest[:] = given.min(axis=1), given.max(axis=1)
    means = given.mean(axis=1, keepdims=True)
    model.usual[:] = regress_mean(given - means, waves)
    model.usual[:, :1] += means
    anomalies = given - np.einsum("pt,td->pd", model.usual, waves)
    spreads = np.maximum(anomalies.std(axis=1), _LEAST_SHARE_OF_SPREAD * given.std(axis=1))
    spreads[model.lowest == model.highest] = np.inf  # a constant has no effect
    products = (anomalies / spreads[:, None])[:, None] * waves[: model.effect.shape[-1]]
    fit = regress_quantiles(y, np.concatenate([waves, *products]), LEVELS)
    model.cycle[:] = fit.coefficients[:, : len(waves)]
    effects = fit.coefficients[:, len(waves) :].reshape(model.effect.shape)
    model.effect[:] = effects / spreads[:, None]
    if not fit.converged:
        model.status[model.status == Status.GOOD] = Status.NOT_CONVERGED


def _predict_quantiles(
    model: _PlaceModel, given: Floats, waves: Floats, rules: ScreeningRules
) -> Floats:
    """On (date, level). Far out, straight lines give no distribution, so their effect is capped."""
    reach = _FARTHEST * (model.highest - model.lowest)
    given = np.clip(given, (model.lowest - reach)[:, None], (model.highest + reach)[:, None])
    anomalies = given - product(model.usual, waves)
    products = anomalies[:, None] * waves[: model.effect.shape[-1]]
    change = product(model.effect.reshape(LEVELS.size, -1), np.concatenate(products))
    usual = np.sort(product(model.cycle, waves), axis=0)
    share = _share_that_fits((1 - _LEAST_SHARE) * _spread(usual), -_spread(change))
    if rules.is_range:
        room = screening.WIDEST_RANGE - usual
        share = np.minimum(share, _share_that_fits(room, change).min(axis=0))
    quantiles = usual + share * change
    return (np.maximum(quantiles, _LEAST_SHARE * usual) if rules.positive else quantiles).T


def _spread(quantiles: Floats) -> Floats:
    """The distance from the 10% to the 90% quantile, for quantiles on (level, date)."""
    low, high = np.searchsorted(LEVELS, [0.1, 0.9])
    return quantiles[high] - quantiles[low]


def _share_that_fits(room: Floats, wanted: Floats) -> Floats:
    room = np.maximum(room, 0)
    return np.divide(room, wanted, out=np.ones_like(room), where=wanted > room)


def _lies_outside(model: _PlaceModel, given: Floats) -> NDArray[np.bool_]:
    lowest = model.lowest - _ROUNDING * abs(model.lowest)
    highest = model.highest + _ROUNDING * abs(model.highest)
    return np.logical_or.reduce((given < lowest[:, None]) | (given > highest[:, None]))
