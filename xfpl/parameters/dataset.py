"""The parameter Dataset: one form for fits, predictions and cross-validation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import xarray as xr

from xfpl.core import metadata, units, variables
from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.errors import InputError, listing
from xfpl.core.runner import Output
from xfpl.core.status import STATUS_ATTRS
from xfpl.core.types import Data
from xfpl.distribution.options import PARAMETERS
from xfpl.observations.settled import DailySeries

_LOSSES = {
    "quantiles": "mean absolute distance between the fitted and the given quantiles",
    "likelihood": "mean negative log-likelihood",
    "starship": "Anderson-Darling statistic",
}
_LABELS: dict[str | None, str] = {
    "dtr": "diurnal temperature range",
    "tasmin": "daily minimum temperature",
    "tasmax": "daily maximum temperature",
    "tas": "daily mean temperature",
}
_COUNTS = ("n_obs", "n_dropped", "n_days")
_DTYPES = {"status": np.int8, "extrapolated": np.bool_} | dict.fromkeys(_COUNTS, np.int32)


@dataclass(frozen=True)
class Quantity:
    """What a distribution is of. The attributes of `location` keep it through files."""

    variable: str = "dtr"
    positive: bool = True
    units: Mapping[str, str] = field(default_factory=lambda: units.DIFFERENCE)
    is_temperature: bool = False  # as in `DailySeries`

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Self:
        stated = {key: attrs[key] for key in ("units", "units_metadata") if key in attrs}
        variable, positive = attrs.get("fitted_variable", "dtr"), attrs.get("fitted_sign") != "any"
        return cls(str(variable), positive, stated, attrs.get("fitted_kind") == "temperature")

    @classmethod
    def from_dataset(cls, params: xr.Dataset) -> Self:
        return cls.from_attrs(params["location"].attrs)

    @classmethod
    def from_series(cls, series: DailySeries) -> Self:
        stated = metadata.units_of(series.screened)
        return cls(series.variable, series.positive, stated, series.is_temperature)

    @property
    def attrs(self) -> dict[str, str]:
        sign = "positive" if self.positive else "any"
        kind = {"fitted_kind": "temperature"} if self.is_temperature else {}
        return {**self.units, "fitted_variable": self.variable, "fitted_sign": sign, **kind}

    @property
    def label(self) -> str:
        """The variable in words."""
        role = variables.role_by_name(self.variable)
        return (
            _LABELS.get(role, self.variable)
            if role == "dtr" or self.is_temperature
            else self.variable
        )

    @property
    def difference_units(self) -> dict[str, str]:
        return metadata.difference_units(self.units)


def parameter_outputs(
    names: Sequence[str],
    sizes: Mapping[str, int],
    quantity: Quantity,
    method: str = "quantiles",
    dtype: Any = float,
) -> dict[str, Output]:
    """How the runner labels these variables of a parameter Dataset."""
    attributes = _attributes(quantity, method)
    return {name: Output(sizes, attributes[name], _DTYPES.get(name, dtype)) for name in names}


def describe_parameters(params: xr.Dataset, method: str, **settings: Any) -> xr.Dataset:
    """Finish a parameter Dataset with its global attributes."""
    version = 2 if {DAY_OF_YEAR, "time"} & set(params.dims) else 1
    return rename_clashes(params).assign_attrs(
        metadata.global_attributes("Parameters of the five-parameter lambda distribution"),
        **metadata.version_attributes("parameters", version),
        method=method,
        **settings,
    )


def rename_clashes(data: Data) -> Data:
    """Rename coordinates that are called like any variable of the parameter Dataset."""
    return metadata.rename_clashes(data, [*_attributes(Quantity(), "quantiles"), "dissimilarity"])


def validate_parameters(params: object) -> xr.Dataset:
    """The five parameters alone, on the same dimensions."""
    if not isinstance(params, xr.Dataset):
        raise InputError(
            f"parameters are a Dataset, and this is a {type(params).__name__}; "
            "pass the result of ds.fpl.fit() or model.predict()"
        )
    if missing := [name for name in PARAMETERS if name not in params]:
        raise InputError(
            f"this Dataset lacks the parameters {listing(missing)}; "
            "pass the result of ds.fpl.fit() or model.predict()"
        )
    if listed := [name for name in PARAMETERS if name in params.dims]:
        raise InputError(
            f"xarray has made a dimension of {listing(listed)}, since it was given as a list; name "
            f'its dimension, as in {listed[0]}=("case", [...])'
        )
    metadata.check_version(params)
    five = metadata.with_places_as_coordinates(params)[list(PARAMETERS)]
    if len({values.dims for values in five.data_vars.variables.values()}) > 1:
        (five,) = xr.broadcast(five)
    return five if all(values.dtype.kind == "f" for values in five.values()) else five.astype(float)


def _attributes(quantity: Quantity, method: str) -> dict[str, dict[str, Any]]:
    number, difference = {"units": "1"}, quantity.difference_units
    return {
        "location": {"long_name": "median", **quantity.attrs},
        "scale": {"long_name": "interquartile range", **difference},
        "tail_weight": {"long_name": "weight of the right tail against the left", **number},
        "left_shape": {"long_name": "shape of the left tail", **number},
        "right_shape": {"long_name": "shape of the right tail", **number},
        "loss": {"long_name": _LOSSES[method], **(difference if method == "quantiles" else number)},
        "status": STATUS_ATTRS,
        "n_obs": {"long_name": "number of values used", **number},
        "n_dropped": {"long_name": "number of values dropped as invalid", **number},
        "n_days": {"long_name": "number of days of the year that the values cover", **number},
        "extrapolated": {"long_name": "a covariate lies outside the range of the stations"},
        "location_se": {"long_name": "standard error of the median", **difference},
    }
