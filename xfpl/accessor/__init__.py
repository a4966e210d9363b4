"""``ds.fpl``: signatures and docstrings, which forward to the package of each topic.

Each method imports what it calls, so that ``import xfpl`` loads neither numba nor GDAL.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from xfpl.accessor.explore import ExploreMethods
from xfpl.accessor.fitting import FittingMethods
from xfpl.accessor.observations import ObservationMethods
from xfpl.accessor.parameters import ParameterMethods
from xfpl.accessor.regression import RegressionMethods
from xfpl.accessor.scoring import ScoringMethods
from xfpl.accessor.weather import WeatherMethods

if TYPE_CHECKING:
    from xfpl.accessor.plotting import PlotMethods


@xr.register_dataset_accessor("fpl")
@xr.register_dataarray_accessor("fpl")
class FPLAccessor(
    ObservationMethods,
    FittingMethods,
    ScoringMethods,
    RegressionMethods,
    ParameterMethods,
    ExploreMethods,
    WeatherMethods,
):
    """The five-parameter lambda distribution, on observations and on parameters."""

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    @property
    def plot(self) -> PlotMethods:
        """Figures, as in ``ds.fpl.plot.histogram()``."""
        from xfpl.accessor.plotting import PlotMethods

        return PlotMethods(self._data)
