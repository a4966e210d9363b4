"""The places to map: a user's covariates, in the units, projection and seasons of a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import chunks, metadata, runner, units, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.seasons import Seasons, check_same_months, with_season_dimension
from xfpl.core.types import Arrays, Floats
from xfpl.covariates import at_stations, provenance
from xfpl.geography import cells, grid, projection, stations
from xfpl.mapping.space import POSITION, CovariateSpace, Places

# Places that differ by more than this, in km and as a share of the network, are in other planes.
_APART_KM, _APART_SHARE = 5.0, 0.02
_CELLS_PER_BATCH = 2**15
NOT_COVARIATES = (
    "covariates must be a Dataset, such as xfpl.raster_covariates(dem) gives; a table of plain "
    "sites goes beside it, as sites="
)


@dataclass(frozen=True)
class Targets:
    """Sites or a raster, ready for a row function that takes `Places`."""

    given: xr.Dataset
    table: xr.Dataset  # the model's covariates, in its order
    space: CovariateSpace
    seasons: Seasons  # those of the model that the covariates allow
    needs_points: bool
    needs_lonlat: bool

    @classmethod
    def prepare(
        cls,
        covariates: object,
        space: CovariateSpace,
        trained_at: xr.Dataset,
        sites: object = None,
        *,
        needs_points: bool = True,
        needs_all_seasons: bool = True,
        needs_lonlat: bool = False,
    ) -> Self:
        """`trained_at` has the stations' lon and lat, by which projections are checked."""
        if not isinstance(covariates, xr.Dataset):
            raise InputError(NOT_COVARIATES)
        covariates = covariates if sites is None else at_sites(covariates, sites)
        table, seasons = _convert_to_model_units(covariates, space, trained_at, needs_all_seasons)
        return cls(covariates, table, space, seasons, needs_points, needs_lonlat)

    @property
    def slots(self) -> list[int]:
        """The positions of `seasons` among those of the model."""
        return [self.space.seasons.labels.index(label) for label in self.seasons.labels]

    def apply(
        self,
        function: runner.RowFunction,
        outputs: runner.Outputs,
        steps: xr.Variable | None = None,
        shared: Mapping[str, xr.Variable] | None = None,
    ) -> xr.Dataset:
        """The function's outputs, lazy if the covariates are. See `runner.over_places`."""
        arrays = [self.table[name] for name in self.space.names]  # one may be a coordinate
        if self.needs_lonlat or (self.needs_points and self.space.position is None):
            arrays += cells.lonlat(self.table)
        if steps is not None:
            arrays = [array.drop_vars(steps.dims, errors="ignore") for array in arrays]
        on_rows = partial(_call_on_places, function, self.space, self.slots, self.needs_points)
        return runner.over_places(
            on_rows,
            arrays,
            ["season"],
            outputs,
            steps=steps,
            shared=shared,
            rows_per_batch=_CELLS_PER_BATCH,
        )

    def mark_land(self, fields: xr.Dataset) -> xr.Dataset:
        """Add `land` to a raster, since the status does not tell the sea from missing data."""
        dims, altitude = grid.dimensions(fields), self.given.get("altitude")
        if dims is None or altitude is None or set(altitude.dims) != {*dims}:
            return fields
        status = fields["status"]
        land = status.isel({dim: 0 for dim in status.dims if dim not in dims}, drop=True)
        land = land.copy(data=altitude.variable.notnull().transpose(*land.dims).data)
        return fields.assign(land=metadata.with_attrs(land, "land", long_name="the cell is land"))


def at_sites(raster: xr.Dataset, sites: object) -> xr.Dataset:
    """The raster's covariates at sites in a Dataset, DataFrame or dict; NaN outside the raster."""
    if isinstance(sites, dict):
        sites = xr.Dataset({name: ("site", np.atleast_1d(x)) for name, x in sites.items()})
    if isinstance(sites, pd.DataFrame):
        sites = sites.rename_axis(sites.index.name or "site").to_xarray()
    found = {}
    if isinstance(sites, xr.Dataset | xr.DataArray):
        found = {
            role: name for role in ("lon", "lat", "alt") if (name := variables.find(sites, role))
        }
    if not {"lon", "lat"} <= found.keys() or not isinstance(sites, xr.Dataset | xr.DataArray):
        raise InputError(
            'sites need a longitude and a latitude, as in {"lon": [10.7], "lat": [59.9]}'
        )
    given = xr.Dataset({name: sites[name] for name in found.values()}).reset_coords(drop=False)
    given = given.rename({name: role for role, name in found.items()})
    given = given if given["lon"].ndim else given.expand_dims("site")
    dim = given["lon"].dims[0]
    given = given.set_coords(list(given))
    # Numbers stand in for the labels, which may repeat or lack. Messages still give the names.
    numbers, names = np.arange(given.sizes[dim]), stations.station_labels(given, dim)
    bare = [name.removeprefix(f"{number} ") for number, name in enumerate(names)]
    numbered = given[list(found)].assign_coords({dim: numbers, "station_name": (dim, bare)})
    table = at_stations.covariates_at_stations(numbered, raster).reindex({dim: numbers})
    return table.drop_vars([dim, "station_name", *found]).assign_coords(given.coords)


def _call_on_places(
    function: runner.RowFunction,
    space: CovariateSpace,
    slots: list[int],
    needs_points: bool,
    *columns: NDArray[Any],
    **options: Any,
) -> Arrays:
    """`columns` are the covariates, with or without seasons, and then maybe lon and lat."""
    count = len(space.names)
    by_season = (column.reshape(len(column), -1) for column in columns[:count])
    given = np.stack(np.broadcast_arrays(*by_season), axis=-1, dtype=float)
    shape = len(given), len(space.seasons), count
    if len(slots) == len(space.seasons):
        values = np.broadcast_to(given, shape)
    else:
        values = np.full(shape, np.nan)
        values[:, slots] = given
    points = space.points(values, columns[count:]) if needs_points else np.empty((len(values), 0))
    return function(Places(values, points, columns[count:]), **options)


def _convert_to_model_units(
    covariates: xr.Dataset, space: CovariateSpace, trained_at: xr.Dataset, needs_all_seasons: bool
) -> tuple[xr.Dataset, Seasons]:
    """The model's covariates in its order, and the seasons that they allow."""
    if missing := [name for name in space.names if name not in covariates]:
        raise InputError(
            f"the model needs the covariates {listing(missing)}; make them as in training, "
            "with the same temperature=, terrain= and layers= in xfpl.raster_covariates; for "
            "plain sites, pass that raster and give their lon, lat and perhaps alt as sites="
        )
    everything = metadata.with_places_as_coordinates(covariates)
    everything = everything.drop_vars(provenance.CELL_ALTITUDE, errors="ignore")
    table = everything[space.names]
    given = {name: table[name].attrs for name in space.names}
    for message in provenance.describe_differences(space.attrs, given):
        warn(message)
    seasons = _usable_seasons(table, space, needs_all_seasons)
    if any(space.seasonal):
        table = table if "season" in table.dims else _with_seasons(table, space)
        table = table.sel(season=seasons.labels).drop_vars("season")
    for name, is_seasonal in zip(space.names, space.seasonal, strict=True):
        if ("season" in table[name].dims) != is_seasonal:
            had = "varied" if is_seasonal else "did not vary"
            raise InputError(f"{name} {had} by season in training; give it in the same way")
        factor, offset = units.conversion(name, table[name].attrs, space.attrs[name])
        if (factor, offset) != (1, 0):
            table[name] = table[name].copy(data=factor * table[name].data.astype(float) + offset)
    table = table.drop_vars("season", errors="ignore")
    return _in_plane_of_model(table, everything, space, trained_at), seasons


def _usable_seasons(table: xr.Dataset, space: CovariateSpace, needs_all: bool) -> Seasons:
    wanted = space.seasons
    if not any(space.seasonal):
        return wanted
    offered = Seasons.from_dataset(table)
    shared = {label: months for label, months in wanted.months.items() if label in offered.months}
    seasons = Seasons(shared) if shared and not needs_all else wanted
    check_same_months(seasons, offered, "covariates")
    return seasons


def _with_seasons(table: xr.Dataset, space: CovariateSpace) -> xr.Dataset:
    """Restore the dimension that selecting one season removed."""
    seasonal = [name for name, flag in zip(space.names, space.seasonal, strict=True) if flag]
    return table.drop_vars([*seasonal, "season"]).merge(with_season_dimension(table[seasonal]))[
        space.names
    ]


def _in_plane_of_model(
    table: xr.Dataset, everything: xr.Dataset, space: CovariateSpace, trained_at: xr.Dataset
) -> xr.Dataset:
    used = [name for name in POSITION if name in space.names]
    declared = (everything[name].attrs.get(projection.ATTRIBUTE) for name in used)
    plane = next(filter(None, declared), None)
    if plane and space.plane and projection.parse(plane) != projection.parse(space.plane):
        if missing := [name for name in POSITION if name not in everything]:
            raise InputError(
                f"{used[0]} is in another projection than the model's; add {missing[0]}"
            )
        given = [
            everything[name].variable * units.kilometres_per_unit(everything[name].attrs)
            for name in POSITION
        ]
        for axis, (name, size) in enumerate(zip(POSITION, space.kilometres_per_unit, strict=True)):
            if name in used:
                moved = chunks.elementwise(
                    _reproject, *given, old=plane, new=space.plane, axis=axis
                )
                table[name] = moved / size
    elif plane and not space.plane:
        seen = {name: space.station_values[:, 0, space.names.index(name)] for name in used}
        _check_plane(plane, trained_at, seen, space, "the training covariates")
    elif space.plane and not plane and not table.chunks:
        _check_plane(
            space.plane,
            table,
            {name: table[name].values for name in used},
            space,
            "these covariates",
        )
    return table


def _reproject(easting: Floats, northing: Floats, old: str, new: str, axis: int) -> Floats:
    lon, lat = projection.kilometres_to_lonlat(old, easting, northing)
    return projection.kilometres_from_lonlat(new, lon, lat)[axis]


def _check_plane(
    plane: str, sites: xr.Dataset, given: dict[str, Floats], space: CovariateSpace, which: str
) -> None:
    """Where one side names no projection, longitudes and latitudes show whether both share one."""
    located = stations.station_lonlat(sites)
    if located is None or located[0].dims != located[1].dims:
        return
    expected = projection.kilometres_from_lonlat(plane, *(values.to_numpy() for values in located))
    for name, place, size in zip(POSITION, expected, space.kilometres_per_unit, strict=True):
        if name in given and given[name].shape == place.shape and np.isfinite(place).any():
            tolerance = _APART_KM + _APART_SHARE * (np.nanmax(place) - np.nanmin(place))
            if (abs(given[name] * size - place) > tolerance).mean() > 0.5:
                raise InputError(
                    f"{name} is in different projections in training and here, and {which} do not "
                    f'name theirs; set it there, as in ds["{name}"].attrs["{projection.ATTRIBUTE}"]'
                    ' = "EPSG:32633"'
                )
