"""Fit, score and map the diurnal temperature range with the five-parameter lambda distribution.

Importing xfpl registers the ``fpl`` accessor on xarray's Dataset and DataArray.
"""

import importlib as _importlib
import typing as _typing

from xfpl._edges import accessor as _accessor  # noqa: F401
from xfpl._errors import InputError, MissingDependencyError, XfplError, XfplWarning
from xfpl._numerics.status import Status
from xfpl._version import __version__

if _typing.TYPE_CHECKING:
    from xfpl._edges.covariates import raster_covariates
    from xfpl._edges.readers import open_observations
    from xfpl._edges.regression import Regression
    from xfpl._edges.writers import write
    from xfpl._labelled.comparison import permutation_test
    from xfpl._labelled.downscaling import downscale
    from xfpl._labelled.fitting import fit_quantiles
    from xfpl._labelled.study import simulation_study
    from xfpl._labelled.synthetic import simulate_region
    from xfpl._labelled.transform import decompose, recompose
    from xfpl._numerics.distribution import FPL
    from xfpl._numerics.scipy_distribution import scipy_fpl

__all__ = [
    "FPL",
    "InputError",
    "MissingDependencyError",
    "Regression",
    "Status",
    "XfplError",
    "XfplWarning",
    "__version__",
    "decompose",
    "downscale",
    "fit_quantiles",
    "open_observations",
    "permutation_test",
    "raster_covariates",
    "recompose",
    "scipy_fpl",
    "simulate_region",
    "simulation_study",
    "write",
]

# These load on first use, as they bring in numba, scipy or GDAL.
_HOMES = {
    "FPL": "_numerics.distribution",
    "Regression": "_edges.regression",
    "decompose": "_labelled.transform",
    "downscale": "_labelled.downscaling",
    "fit_quantiles": "_labelled.fitting",
    "open_observations": "_edges.readers",
    "permutation_test": "_labelled.comparison",
    "raster_covariates": "_edges.covariates",
    "recompose": "_labelled.transform",
    "scipy_fpl": "_numerics.scipy_distribution",
    "simulate_region": "_labelled.synthetic",
    "simulation_study": "_labelled.study",
    "write": "_edges.writers",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'xfpl' has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f"xfpl.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return list(__all__)
