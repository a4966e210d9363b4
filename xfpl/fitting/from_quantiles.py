"""Fit the distribution to given quantiles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import xarray as xr

from xfpl.core import runner, variables
from xfpl.core.checks import check_choice, validate_levels
from xfpl.core.errors import InputError
from xfpl.core.public import public
from xfpl.core.types import Arrays, Floats
from xfpl.distribution.estimators.estimator import (
    COLUMNS,
    FEWEST_DISTINCT,
    check_max_shape,
    fit_quantile_rows,
)
from xfpl.distribution.options import SHAPES
from xfpl.parameters import dataset
from xfpl.parameters.dataset import Quantity


@public
def fit_quantiles(
    q: xr.DataArray, *, positive: bool | None = None, max_shape: float = 1.5, shapes: str = "exact"
) -> xr.Dataset:
    """Fit the FPL distribution to given quantiles, by least absolute distance.

    Parameters
    ----------
    q : xarray.DataArray
        Quantiles, with their levels in the coordinate ``quantile``. At least five levels are
        needed. The quantiles may cross.
    positive : bool, optional
        Require Q(1e-4) ≥ 0. The support need not contain `q`. By default it is required unless
        the name or the attributes of `q` say that it is a temperature, or may have any sign.
    max_shape : float, default 1.5
        The upper bound on both shapes.
    shapes : {"exact", "steady"}, default "exact"
        Optimise the two shapes, or average over all that fit about equally well. Steady shapes
        fit a little less closely, and have far tails that change little with the data.

    Returns
    -------
    xarray.Dataset
        Parameters over the other dimensions, lazy if `q` is. A cell with a missing quantile, or
        whose quantiles mostly fall or are mostly negative, gets NaN and a ``status``.

    Examples
    --------
    >>> import numpy as np
    >>> levels = np.arange(1, 100) / 100
    >>> q = xr.DataArray(2 + 8 * levels, {"quantile": levels})
    >>> round(float(fit_quantiles(q)["location"]), 3)
    6.0
    """
    if not isinstance(q, xr.DataArray) or "quantile" not in q.indexes:
        raise InputError(
            'q must be a DataArray with a "quantile" dimension whose coordinate holds the levels'
        )
    check_max_shape(max_shape)
    check_choice("shapes", shapes, SHAPES)
    q = q if q.indexes["quantile"].is_monotonic_increasing else q.sortby("quantile")
    levels = validate_levels(q["quantile"])
    check_enough_levels(levels)
    quantity = Quantity.from_attrs(q.attrs)
    if positive is None:
        positive = (
            quantity.positive and variables.role_by_name(q.name) not in variables.TEMPERATURES
        )
    variable = str(q.attrs.get("fitted_variable", "dtr" if positive else q.name or "dtr"))
    outputs = dataset.parameter_outputs(
        COLUMNS, {}, replace(quantity, variable=variable, positive=positive)
    )
    fit = partial(
        fit_quantile_rows, levels=levels, positive=positive, max_shape=max_shape, shapes=shapes
    )
    params = runner.over_series(partial(_fit_rows, fit), q, "quantile", outputs)
    return dataset.describe_parameters(
        params, "quantiles", max_shape=float(max_shape), shapes=shapes
    )


def check_enough_levels(levels: Floats) -> None:
    """Refuse fewer levels than the distribution has parameters."""
    if levels.size < FEWEST_DISTINCT:
        raise InputError(f"there are {levels.size} levels; five parameters need at least five")


def _fit_rows(fit: Callable[[Floats], Floats], quantiles: Floats) -> Arrays:
    return runner.name_columns(COLUMNS, fit(quantiles))
