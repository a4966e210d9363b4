"""The FPL against its competitors, and a test of whether two models' scores differ."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import alignment, calendar, chunks, metadata, runner, variables
from xfpl.core.checks import check_choice, check_count
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.public import public
from xfpl.core.runner import Output
from xfpl.core.seasons import Seasons
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.distribution import competitors
from xfpl.distribution.estimators import estimator
from xfpl.geography.pairing import PLACE_NAMES
from xfpl.observations.settled import DailySeries, ScreeningRules

_MOST_RESAMPLES = 10_000_000
_SIGNS_PER_BATCH = 2**22


def compare(
    series: DailySeries, seasons: Seasons, models: Sequence[str] | None, min_obs: int
) -> xr.Dataset:
    """The mean CRPS of each model's own fit, in each season."""
    check_count("min_obs", min_obs)
    models = validate_models(models, series.positive)
    function = partial(
        _compare_rows,
        membership=seasons.membership(series.screened, series.dim),
        models=models,
        min_obs=min_obs,
        rules=series.rules,
    )
    attrs = {"long_name": "mean continuous ranked probability score, in sample"}
    attrs |= metadata.difference_units(metadata.units_of(series.screened))
    outputs = {"crps": Output({"season": len(seasons), "model": len(models)}, attrs)}
    scores = seasons.label(runner.over_series(function, series.screened, series.dim, outputs))
    scores.attrs = metadata.global_attributes("Scores of competing distributions")
    return scores.assign_coords(model=models).transpose("model", ...)


def validate_models(models: Sequence[str] | None, positive: bool = True) -> list[str]:
    """The names of the models to compare, each once. None stands for all of them."""
    choices = competitors.POSITIVE_MODELS if positive else competitors.SIGNED_MODELS
    names = [models] if isinstance(models, str) else list(models or choices)
    for name in names:
        check_choice("a model", name, choices)
    return list(dict.fromkeys(names))


@public
def permutation_test(
    scores: xr.DataArray,
    others: xr.DataArray,
    dim: Hashable | Sequence[Hashable] = None,
    *,
    blocks: Hashable | xr.DataArray = None,
    resamples: int = 9999,
    seed: Any = 0,
) -> xr.Dataset:
    """Test whether two models have the same mean score, by swapping their scores within pairs.

    What is swapped must be independent. Days in a row are not, nor are places that share their
    weather, so give the scores of each day and swap whole years, with ``blocks="time.year"``.

    Parameters
    ----------
    scores, others : xarray.DataArray
        The scores of two models. They are paired by label, and a pair with a NaN is left out.
    dim : str or list of str, optional
        The dimensions that count the pairs. By default all but ``season`` and ``model``.
    blocks : str or xarray.DataArray, optional
        A coordinate of the pairs, or labels along their dimensions. Pairs with the same label are
        swapped together. Without it, pairs that are places or days give a warning.
    resamples : int, default 9999
        The number of random swaps. With few pairs, all possible swaps are used.
    seed : int, default 0
        Seeds the swaps.

    Returns
    -------
    xarray.Dataset
        ``difference``, the mean of `scores` less `others`, with its two-sided ``p_value`` and
        ``n_pairs``.

    Examples
    --------
    >>> better = xr.DataArray([1.5, 1.7, 2.0, 1.6, 1.9, 1.8], dims="year")
    >>> float(permutation_test(better, better + 0.1)["p_value"])
    0.03125
    """
    if not (isinstance(scores, xr.DataArray) and isinstance(others, xr.DataArray)):
        raise InputError('pass two DataArrays, such as result["crps"].sel(model="gamma")')
    check_count("resamples", resamples, most=_MOST_RESAMPLES)
    if dim is None:
        dim = [name for name in scores.dims if name not in ("season", "model")]
    dims = list(dim) if isinstance(dim, list | tuple) else [dim]
    if not dims or not set(dims) <= set(others.dims) <= set(scores.dims):
        raise InputError(
            f"the scores are on ({listing(scores.dims)}) and ({listing(others.dims)}); both need "
            f"the dimensions that count the pairs ({listing(dims)}), and the second no further ones"
        )
    scores, others = (
        v if "model" in v.dims else v.drop_vars("model", errors="ignore") for v in (scores, others)
    )
    differences = chunks.elementwise(np.subtract, *alignment.pair(scores, others, what="others"))
    pairs = differences.stack(pair=dims, create_index=False)
    key = chunks.random_key(seed, "permutation")
    numbers = _number_blocks(differences, dims, blocks)
    function = partial(_test_rows, blocks=numbers, resamples=resamples, key=key)
    outputs = {
        "difference": Output(
            {}, {"long_name": "mean difference in score", **metadata.units_of(scores)}
        ),
        "p_value": Output({}, {"long_name": "two-sided p-value", "units": "1"}),
        "n_pairs": Output({}, {"long_name": "number of pairs", "units": "1"}, np.int64),
    }
    result = runner.over_series(function, pairs, "pair", outputs)
    return result.assign_attrs(metadata.global_attributes("Paired permutation test"))


def _compare_rows(
    rows: NDArray[Any],
    membership: NDArray[np.bool_],
    models: list[str],
    min_obs: int,
    rules: ScreeningRules,
) -> Arrays:
    result = np.full((len(rows), len(membership), len(models)), np.nan)
    implausible = rules.find_implausible(rows)
    for season, in_season in enumerate(membership):
        ordered, counts = estimator.sort_usable(rows.compress(in_season, axis=1), rules.positive)
        fittable = estimator.triage(ordered, counts, min_obs, rules.noise) == Status.GOOD
        for row in np.flatnonzero(fittable & ~implausible):
            y = ordered[row, : counts[row]]
            fits = (competitors.fit_model(name, y, rules.positive) for name in models)
            result[row, season] = [fit.crps(y).mean() for fit in fits]
    return {"crps": result}


def _number_blocks(pairs: xr.DataArray, dims: list[Hashable], blocks: Any) -> Integers:
    """The block of each pair, in the order in which `dims` are stacked."""
    sizes = {dim: pairs.sizes[dim] for dim in dims}
    if blocks is None:
        if dependent := [dim for dim in dims if _shares_weather(pairs, dim)]:
            warn(
                f"the pairs along {listing(dependent)} share their weather, so the p-value is too "
                'small; pass daily scores, from crps(reduce=False), with blocks="time.year"'
            )
        return np.arange(math.prod(sizes.values()))
    try:
        labels = blocks if isinstance(blocks, xr.DataArray) else pairs[blocks]
        labels = xr.align(pairs, labels, join="left", copy=False)[1].variable.set_dims(sizes)
        return np.unique(labels.to_numpy().ravel(), return_inverse=True)[1]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f'blocks must label the pairs along {listing(dims)}; use one such as "time.year"'
        ) from error


def _shares_weather(pairs: xr.DataArray, dim: Hashable) -> bool:
    if calendar.is_dated(pairs, dim):
        return 1 in np.diff(calendar.day_numbers(pairs.indexes[dim]))
    along = [variables.role_by_name(name) for name in pairs[dim].coords if pairs[name].ndim]
    return variables.simplify(dim) in PLACE_NAMES or "lon" in along or "lat" in along


def _test_rows(rows: Floats, blocks: Integers, resamples: int, key: int) -> Arrays:
    from scipy import stats  # slow to import, and rarely needed

    result = np.full((len(rows), 3), np.nan)
    for row, known, out in zip(rows, np.isfinite(rows), result, strict=True):
        sums = np.bincount(blocks[known], row[known])[np.unique(blocks[known])]
        out[2] = known.sum()
        if sums.size > 1:
            test = stats.permutation_test(
                (sums,),
                np.mean,
                permutation_type="samples",
                n_resamples=resamples,
                batch=max(_SIGNS_PER_BATCH // sums.size, 1),
                rng=np.random.default_rng(key),
            )
            out[:2] = row[known].mean(), test.pvalue
    return runner.name_columns(("difference", "p_value", "n_pairs"), result)
