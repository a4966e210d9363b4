"""Model daily minimum and maximum temperature with the five-parameter lambda distribution.

Importing xfpl registers the ``fpl`` accessor on xarray's Dataset and DataArray.
"""

import sys as _sys

import lazy_loader as _lazy_loader

from xfpl import accessor as _accessor  # noqa: F401

# The public names are listed in __init__.pyi. Each loads on first use, as most need numba or GDAL.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

# An FPL that was pickled by xfpl 1.0.0 looks for its class in this module.
_sys.modules["xfpl._numerics.distribution"] = _sys.modules[__name__]
