"""Fit, score and map the diurnal temperature range with the five-parameter lambda distribution.

Importing xfpl registers the ``fpl`` accessor on xarray's Dataset and DataArray.
"""

import importlib as _importlib
import typing as _typing

from xfpl import accessor as _accessor  # noqa: F401
from xfpl._version import __version__
from xfpl.core.errors import InputError, MissingDependencyError, XfplError, XfplWarning
from xfpl.core.status import Status

if _typing.TYPE_CHECKING:
    from xfpl.covariates.from_files import raster_covariates
    from xfpl.distribution.fpl import FPL
    from xfpl.distribution.scipy_fpl import scipy_fpl
    from xfpl.downscaling.quantile_mapping import downscale
    from xfpl.fitting.from_quantiles import fit_quantiles
    from xfpl.observations.decomposition import decompose, recompose
    from xfpl.readers.open_observations import open_observations
    from xfpl.regression.regression import Regression
    from xfpl.scoring.comparison import permutation_test
    from xfpl.synthetic.estimator_study import simulation_study
    from xfpl.synthetic.region import simulate_region
    from xfpl.writers.write import write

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
    "FPL": "distribution.fpl",
    "Regression": "regression.regression",
    "decompose": "observations.decomposition",
    "downscale": "downscaling.quantile_mapping",
    "fit_quantiles": "fitting.seasonal",
    "open_observations": "readers.open_observations",
    "permutation_test": "scoring.comparison",
    "raster_covariates": "covariates.from_files",
    "recompose": "observations.decomposition",
    "scipy_fpl": "distribution.scipy_fpl",
    "simulate_region": "synthetic.region",
    "simulation_study": "synthetic.estimator_study",
    "write": "writers.write",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'xfpl' has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f"xfpl.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return list(__all__)
