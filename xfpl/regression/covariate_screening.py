"""A first look at each covariate: one straight line against a quantile of the stations."""

from numbers import Real

import numpy as np
import scipy
import xarray as xr

from xfpl.core import metadata
from xfpl.core.errors import InputError
from xfpl.core.types import Floats
from xfpl.mapping.kernels.design import Scaling
from xfpl.mapping.stations import Stations
from xfpl.parameters.dataset import Quantity


def screen_covariates(stations: Stations, level: float) -> xr.Dataset:
    """The least-squares line of the stations' quantile on each covariate, in each season."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level is {level!r}; use a probability strictly between 0 and 1")
    if len(stations) < 3:
        raise InputError(f"there are {len(stations)} stations; a slope's p-value needs three")
    quantiles = stations.quantiles(np.array([level]))[..., 0]
    tables = stations.space.station_values.transpose(1, 2, 0)
    lines = [[_fit_line(x, y) for x in table] for table, y in zip(tables, quantiles, strict=True)]
    quantity = Quantity.from_series(stations.series)
    described = {
        "intercept": ("quantile at the covariate's mean", quantity.units),
        "slope": ("change per standard deviation of the covariate", quantity.difference_units),
        "p_value": ("two-sided p-value of the slope", {"units": "1"}),
        "r_squared": ("share of the variance explained", {"units": "1"}),
    }
    coords = {"covariate": stations.space.names, "quantile": float(level)}
    stacked = xr.DataArray(lines, coords, ("season", "covariate", "column"))
    columns = {
        name: stacked[..., i].assign_attrs(long_name=text, **unit)
        for i, (name, (text, unit)) in enumerate(described.items())
    }
    title = f"Each covariate against a quantile of the {quantity.label}"
    result = metadata.build_dataset(title, columns)
    return stations.space.seasons.label(result).transpose("covariate", ...)


def _fit_line(covariate: Floats, quantile: Floats) -> list[float]:
    centre, spread = Scaling.of(covariate[:, None], abs(covariate).max())
    if np.isinf(spread[0]) or np.ptp(quantile) == 0:
        return [np.nan] * 4
    line = scipy.stats.linregress((covariate - centre) / spread, quantile)
    return [line.intercept, line.slope, line.pvalue, line.rvalue**2]
