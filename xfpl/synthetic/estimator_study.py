"""The paper's simulation study of the three estimators."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfpl.core import chunks, metadata
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError
from xfpl.core.public import public
from xfpl.core.types import Floats
from xfpl.distribution.estimators.estimator import Estimator
from xfpl.distribution.fpl import FPL
from xfpl.distribution.options import METHODS, PARAMETERS

_SIZES = tuple(2**power for power in range(7, 15))
_LARGEST_SAMPLE, _MOST_REPETITIONS = 10_000_000, 1_000_000


@public
def simulation_study(
    sizes: Sequence[int] = _SIZES,
    repetitions: int = 500,
    *,
    methods: Sequence[str] = METHODS,
    seed: Any = 0,
) -> xr.Dataset:
    """Draw random FPL distributions as the paper does, sample them, and score each method's fit.

    The median is normal with mean 5 and standard deviation 3. The interquartile range, tail weight
    and shapes are uniform on (1.5, 8), (−0.9, 0.9), (0.01, 0.9) and (−0.3, 0.7). A distribution is
    kept if its support lies above zero and is wider than one.

    Parameters
    ----------
    sizes : list of int, default 2⁷ … 2¹⁴
        The sample sizes.
    repetitions : int, default 500
        The number of distributions. Each is sampled once at each size.
    methods : list of str
        Any of ``"quantiles"``, ``"likelihood"`` and ``"starship"``. By default all.
    seed : int, default 0
        Seeds the distributions and the samples.

    Returns
    -------
    xarray.Dataset
        On (method, size, repetition): ``skill_score`` (see `FPL.skill_score`), and
        ``squared_error``, the mean over the five parameters.

    Examples
    --------
    >>> study = simulation_study([128, 4096], 20, methods=["quantiles"])
    >>> small, large = study["skill_score"].mean("repetition").values[0]
    >>> bool(large < small / 10)
    True
    """
    check_count("repetitions", repetitions, most=_MOST_REPETITIONS)
    methods = [methods] if isinstance(methods, str) else methods
    if not np.iterable(sizes):
        raise InputError(f"sizes is {sizes!r}; use a list of sample sizes, such as [128, 1024]")
    for size in sizes:
        check_count("a sample size", size, least=5, most=_LARGEST_SAMPLE)
    estimators = [Estimator(method) for method in methods]
    generator = np.random.default_rng(chunks.random_key(seed, "study"))
    scores = np.empty((2, len(methods), len(sizes), repetitions))
    for repetition in range(repetitions):
        truth = _random_distribution(generator)
        for column, size in enumerate(sizes):
            ordered = np.sort(truth.sample((1, size), generator))
            fits = [each.fit_sorted(ordered, np.array([size]), 1)[0, :5] for each in estimators]
            scores[:, :, column, repetition] = _scores(np.array(fits), truth)
    coords = {"method": list(methods), "size": list(sizes), "repetition": np.arange(repetitions)}
    names = {"skill_score": "skill score", "squared_error": "mean squared error of the parameters"}
    return metadata.build_dataset(
        "Simulation study of the estimators",
        {
            name: xr.DataArray(values, coords, attrs={"long_name": text, "units": "1"})
            for (name, text), values in zip(names.items(), scores, strict=True)
        },
    )


def _random_distribution(generator: np.random.Generator) -> FPL:
    while True:
        others = generator.uniform([1.5, -0.9, 0.01, -0.3], [8, 0.9, 0.9, 0.7])
        candidate = FPL(generator.normal(5, 3), *others)
        lowest, highest = candidate.support()
        if lowest > 0 and highest - lowest > 1:
            return candidate


def _scores(fits: Floats, truth: FPL) -> tuple[Floats, Floats]:
    errors = fits - [getattr(truth, name) for name in PARAMETERS]
    return FPL(*fits.T).skill_score(truth), (errors**2).mean(axis=1)
