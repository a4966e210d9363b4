"""A climate model's run as screened midpoints and ranges, and adjusted days in its own form."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl._version import __version__
from xfpl.core import calendar, chunks, metadata, units, variables
from xfpl.core.errors import InputError
from xfpl.core.kernels import screening
from xfpl.core.types import Floats
from xfpl.geography import grid
from xfpl.observations import settled
from xfpl.observations.settled import Observations
from xfpl.weather.climate_dataset import select_covered_extremes, select_extremes

# These describe the model's own values, cells or storage, and would be false of the result.
STALE_ATTRS = {
    *("valid_range", "valid_min", "valid_max", "actual_range", "missing_value", "_FillValue"),
    *("scale_factor", "add_offset", "_Unsigned", "grid_mapping", "coordinates", "cell_measures"),
}
_HISTORY = f"minimum and maximum adjusted together by xfpl {__version__} (xfpl.Adjustment)"


@dataclass(frozen=True)
class ModelRun:
    """The user's Dataset, and its `days`: the midpoint in °C, the range in K and the position."""

    given: xr.Dataset
    names: dict[str, Hashable]  # of the given variable with each role
    days: xr.Dataset
    dim: Hashable

    @classmethod
    def from_dataset(cls, data: object, name: str) -> Self:
        """Check and screen a run. Messages call it `name`."""
        select_extremes(data, name)
        assert isinstance(data, xr.Dataset)
        given = grid.join_at_seam(metadata.with_places_as_coordinates(data))
        dim = calendar.time_dimension(given)
        if not len(calendar.dates(given, dim)):
            raise InputError(f"{name} has no days; check the period that you selected")
        found = {role: variables.find(given, role) for role in variables.TEMPERATURES}
        names = {role: variable for role, variable in found.items() if variable is not None}
        covered = given.assign_coords({dim: select_covered_extremes(given)[dim].variable})
        chosen = xr.Dataset({role: covered[variable] for role, variable in names.items()})
        ranges = Observations.settle(chosen).series().screened
        lowest = _screen_celsius(chosen["tasmin"], dim)
        ranges = _elementwise(_known_range, ranges, lowest)
        days = {"midpoint": _elementwise(_midpoint, ranges, lowest), "range": ranges}
        if "tas" in names:
            mean = _screen_celsius(chosen["tas"], dim)
            days["position"] = _elementwise(_position, ranges, lowest, mean)
        return cls(given, names, xr.Dataset(days), dim)

    @property
    def dates(self) -> Any:
        """The pandas or cftime index of the days."""
        return calendar.dates(self.days, self.dim)

    @property
    def scales(self) -> tuple[units.TemperatureUnit, ...]:
        """The unit of each variable, in the order of `names`."""
        return tuple(units.temperature_unit(self.given[name]) for name in self.names.values())

    @property
    def dtype(self) -> type[np.floating[Any]]:
        """A type that holds all the variables."""
        return screening.float_type(*(self.given[name].dtype for name in self.names.values()))

    def restore(
        self,
        adjusted: xr.Variable,
        positions: NDArray[np.intp],
        model_dims: tuple[Hashable, ...],
        status: xr.DataArray,
    ) -> xr.Dataset:
        """A Dataset like the given one, with the places of `status` instead of `model_dims`.

        The first dimension of `adjusted` counts `names`, and its days are those at `positions`.
        """
        template = self.given[self.names["tasmin"]]
        order = [dim for dim in template.dims if dim not in model_dims]
        first = min(map(template.dims.index, model_dims), default=len(order))
        is_same = set(model_dims) == set(status.dims)
        order[first:first] = status.dims
        coords = self._coords_on(positions, model_dims, status)
        result = {}
        for values, (role, name) in zip(adjusted, self.names.items(), strict=True):
            original = self.given[name]
            values = values.astype(screening.float_type(original.dtype))
            labelled = xr.DataArray(
                values.transpose(*(template.dims if is_same else order)), coords
            )
            attrs = {key: v for key, v in original.attrs.items() if key not in STALE_ATTRS}
            attrs = variables.temperature_attrs(role, attrs["units"]) | attrs
            result[role] = metadata.with_attrs(labelled, role)
            result[role].attrs |= attrs
        history = "\n".join(filter(None, [str(self.given.attrs.get("history", "")), _HISTORY]))
        attrs = {"Conventions": "CF-1.11"} | self.given.attrs | {"history": history}
        dataset = xr.Dataset(result | {"status": status.variable}, attrs=attrs)
        return dataset.assign(self._time_bounds(positions))

    def _on_days(self, positions: NDArray[np.intp]) -> xr.Dataset:
        """The given stamps, unless repeated days were merged."""
        is_whole = self.given.sizes[self.dim] == self.days.sizes[self.dim]
        source = self.given.drop_vars(list(self.names.values())) if is_whole else self.days
        return source.isel({self.dim: positions})

    def _coords_on(
        self, positions: NDArray[np.intp], model_dims: tuple[Hashable, ...], status: xr.DataArray
    ) -> dict[Hashable, xr.Variable]:
        source, others = self._on_days(positions), set(self.days.dims) - set(model_dims)
        # The observations set the places, so nothing may say where the model's series lay.
        roles = {name: variables.role_by_name(name) for name in source.coords}
        of_model = {name for name, role in roles.items() if role in ("lon", "lat", "alt")}
        of_model |= {*metadata.grid_mappings(source.coords), "station", "station_name"}
        kept = {
            name: values
            for name, values in source.coords.variables.items()
            if set(values.dims) <= others and (values.ndim or name not in of_model)
        }
        return kept | dict(status.coords.variables)

    def _time_bounds(self, positions: NDArray[np.intp]) -> dict[Hashable, xr.Variable]:
        source = self._on_days(positions)
        name = (source[self.dim].encoding | source[self.dim].attrs).get("bounds")
        return {name: source[name].variable} if name in source.variables else {}


def convert_to_scales(
    temperatures: tuple[Floats, ...], scales: tuple[units.TemperatureUnit, ...]
) -> Floats:
    """Minimum, maximum and maybe mean, from °C to the run's units, on (place, variable, day)."""
    pairs = zip(temperatures, scales, strict=False)
    return np.stack([units.CELSIUS.convert(values, unit) for values, unit in pairs], axis=1)


def _screen_celsius(values: xr.DataArray, dim: Hashable) -> xr.DataArray:
    screened = calendar.one_per_day(settled.screen_temperature(values), dim)
    return _elementwise(_to_celsius, screened, unit=units.temperature_unit(values))


def _elementwise(function: Any, *arrays: xr.DataArray, **kwargs: Any) -> xr.DataArray:
    dtype = screening.float_type(*(array.dtype for array in arrays))
    return chunks.elementwise(function, *arrays, dtype=dtype, **kwargs)


def _to_celsius(screened: NDArray[Any], unit: units.TemperatureUnit) -> NDArray[Any]:
    return unit.convert(screening.blank_unusable(screened, positive=False), units.CELSIUS)


def _known_range(screened: NDArray[Any], lowest: NDArray[Any]) -> NDArray[Any]:
    return np.where(np.isfinite(screened) & ~np.isnan(lowest), screened, np.nan)


def _midpoint(ranges: NDArray[Any], lowest: NDArray[Any]) -> NDArray[Any]:
    return lowest + ranges / 2


@np.errstate(divide="ignore", invalid="ignore")
def _position(ranges: NDArray[Any], lowest: NDArray[Any], mean: NDArray[Any]) -> NDArray[Any]:
    return np.where(ranges <= 0, 0.5, np.clip((mean - lowest) / ranges, 0, 1))
