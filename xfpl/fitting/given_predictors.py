"""The model behind `Conditional`, on NumPy arrays: its training, and its predictions.

    Q(p | day, x) = cycle(p, day) + Σ effect(p, day) · (x − usual(day)),

summed over the predictors x. `cycle` and a predictor's `usual` value have all the harmonics, and an
`effect` has a constant and the first harmonic.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xfpl.core import runner
from xfpl.core.calendar import DAY_OF_YEAR, DAYS_PER_YEAR
from xfpl.core.kernels import screening
from xfpl.core.kernels.matrix import product
from xfpl.core.runner import Output
from xfpl.core.status import STATUS_ATTRS, Status
from xfpl.core.types import Arrays, Floats
from xfpl.distribution.estimators.estimator import COLUMNS, STATUS
from xfpl.fitting import time_varying
from xfpl.fitting.cycle import YearTerms
from xfpl.fitting.kernels.smoothed_regression import regress_mean, regress_quantiles
from xfpl.fitting.time_varying import LEVELS
from xfpl.observations.settled import ScreeningRules

PREDICTED = (*COLUMNS, "extrapolated")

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


class PlaceModel(NamedTuple):
    """The model of one place. `describe_model` has the dimensions of each array."""

    status: Floats
    cycle: Floats
    effect: Floats
    usual: Floats
    lowest: Floats
    highest: Floats


# In the order in which the arrays have them.
MODEL_DIMENSIONS = ("quantile", "predictor", "term", "effect_term", DAY_OF_YEAR)


def describe_model(harmonics: int, predictors: int) -> dict[str, Output]:
    """The arrays of a `PlaceModel`."""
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


def train_rows(
    rows: NDArray[Any], predictors: Arrays, year: YearTerms, rules: ScreeningRules, min_obs: int
) -> Arrays:
    """The arrays of a `PlaceModel` for each series. Days that lack a predictor are left out."""
    models = {
        name: np.full((len(rows), *output.sizes.values()), np.nan)
        for name, output in describe_model(year.harmonics, len(predictors)).items()
    }
    n_terms = models["cycle"].shape[-1] + models["effect"].shape[-1] * len(predictors)
    given = np.stack(list(predictors.values()), axis=1, dtype=float)  # on (row, predictor, date)
    plain = np.where(np.isfinite(given) & ~_looks_like_mark(given), given, np.nan)
    ends = (end.reduce(plain, axis=-1, initial=np.nan) for end in (np.fmin, np.fmax))
    given = _blank_marks(given, *ends)
    paired = np.where(np.isfinite(given).all(axis=1), rows, np.nan)
    fewest = max(min_obs, _FEWEST_VALUES_PER_TERM * n_terms)
    screened = time_varying.screen_rows(paired, rules, fewest, rules.find_implausible(rows))
    for row, used in enumerate(screened.usable):
        model = _model_of_row(models, row)
        model.status[:] = screened.status[row]
        if screened.status[row] == Status.GOOD:
            counts = time_varying.count_by_day(used, year.day_of_year)
            model.status[:] = time_varying.status_by_day(counts, year.harmonics, min_obs)
        if (model.status == Status.GOOD).any():
            daily = given[row].compress(used, axis=1), year.terms.compress(used, axis=1)
            _train(rows[row, used], *daily, model)
    return models


def predict_rows(
    models: Arrays,
    predictors: Arrays,
    year: YearTerms,
    rules: ScreeningRules,
    max_shape: float,
    shapes: str,
) -> Arrays:
    """The `PREDICTED` variables on (row, date)."""
    fits = np.full((len(models["status"]), year.day_of_year.size, len(COLUMNS)), np.nan)
    extrapolated = np.zeros(fits.shape[:2], bool)
    for row, given in enumerate(np.stack(list(predictors.values()), axis=1, dtype=float)):
        model = _model_of_row(models, row)
        given = _blank_marks(given, model.lowest, model.highest)
        status = np.nan_to_num(model.status, nan=Status.NO_DATA)[year.day_of_year - 1]
        status[~np.isfinite(given).all(axis=0)] = Status.NO_DATA
        fits[row, :, STATUS] = status
        days = time_varying.has_fit(status)
        if days.any():
            given, terms = given.compress(days, axis=1), year.terms.compress(days, axis=1)
            quantiles = _predict_quantiles(model, given, terms, rules)
            options = rules.positive, max_shape, shapes
            fits[row, days] = time_varying.fit_days(quantiles, status[days], *options)
            extrapolated[row, days] = _lies_outside(model, given)
    return runner.name_columns(COLUMNS, fits) | {"extrapolated": extrapolated}


def _model_of_row(models: Arrays, row: int) -> PlaceModel:
    """Its arrays are views, so training fills `models` through them."""
    return PlaceModel(**{name: values[row] for name, values in models.items()})


def _looks_like_mark(given: Floats) -> NDArray[np.bool_]:
    return np.isin(abs(given).astype(np.float32), np.array(_MARKS, np.float32))


def _blank_marks(given: Floats, lowest: Floats, highest: Floats) -> Floats:
    """A pressure of 999.9 is a value, but so much rain is beyond the range by over its length."""
    lowest, highest = lowest[..., None], highest[..., None]
    is_far = (given < 2 * lowest - highest) | (given > 2 * highest - lowest)
    return np.where(is_far & _looks_like_mark(given), np.nan, given) if is_far.any() else given


def _train(y: NDArray[Any], given: Floats, waves: Floats, model: PlaceModel) -> None:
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
    model: PlaceModel, given: Floats, waves: Floats, rules: ScreeningRules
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


def _lies_outside(model: PlaceModel, given: Floats) -> NDArray[np.bool_]:
    lowest = model.lowest - _ROUNDING * abs(model.lowest)
    highest = model.highest + _ROUNDING * abs(model.highest)
    return np.logical_or.reduce((given < lowest[:, None]) | (given > highest[:, None]))
