"""Bring covariates from anywhere into the units, projection and seasons of a model."""

import numpy as np
import xarray as xr

from xfpl.core import chunks, metadata, units
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.seasons import Seasons, check_same_months, with_season_dimension
from xfpl.core.types import Floats
from xfpl.covariates import provenance
from xfpl.geography import projection, stations
from xfpl.regression.covariate_schema import POSITION, CovariateSchema
from xfpl.regression.covariate_space import CovariateSpace

# Places that differ by more than this, in km and as a share of the network, are in other planes.
_APART_KM, _APART_SHARE = 5.0, 0.02


def convert_to_model_units(
    covariates: object,
    space: CovariateSpace,
    trained_at: xr.Dataset,
    needs_all_seasons: bool = True,
) -> tuple[xr.Dataset, Seasons]:
    """The model's covariates in its order, and the seasons that they allow."""
    if not isinstance(covariates, xr.Dataset):
        raise InputError("covariates must be a Dataset, such as xfpl.raster_covariates(dem) gives")
    schema = space.schema
    if missing := [name for name in schema.names if name not in covariates]:
        raise InputError(
            f"the model needs the covariates {listing(missing)}; make them as in training, "
            "with the same temperature=, terrain= and layers= in xfpl.raster_covariates"
        )
    everything = metadata.with_places_as_coordinates(covariates)
    everything = everything.drop_vars(provenance.CELL_ALTITUDE, errors="ignore")
    table = everything[schema.names]
    given = {name: table[name].attrs for name in schema.names}
    for message in provenance.describe_differences(schema.attrs, given):
        warn(message)
    seasons = _usable_seasons(table, schema, needs_all_seasons)
    if any(schema.seasonal):
        table = table if "season" in table.dims else _with_seasons(table, schema)
        table = table.sel(season=seasons.labels).drop_vars("season")
    for name, is_seasonal in zip(schema.names, schema.seasonal, strict=True):
        if ("season" in table[name].dims) != is_seasonal:
            had = "varied" if is_seasonal else "did not vary"
            raise InputError(f"{name} {had} by season in training; give it in the same way")
        factor, offset = units.conversion(name, table[name].attrs, schema.attrs[name])
        if (factor, offset) != (1, 0):
            table[name] = table[name].copy(data=factor * table[name].data.astype(float) + offset)
    table = table.drop_vars("season", errors="ignore")
    return _in_plane_of_model(table, everything, space, trained_at), seasons


def _usable_seasons(table: xr.Dataset, schema: CovariateSchema, needs_all: bool) -> Seasons:
    wanted = schema.seasons
    if not any(schema.seasonal):
        return wanted
    offered = Seasons.from_dataset(table)
    shared = {label: months for label, months in wanted.months.items() if label in offered.months}
    seasons = Seasons(shared) if shared and not needs_all else wanted
    check_same_months(seasons, offered, "covariates")
    return seasons


def _with_seasons(table: xr.Dataset, schema: CovariateSchema) -> xr.Dataset:
    """Restore the dimension that selecting one season removed."""
    seasonal = [name for name, flag in zip(schema.names, schema.seasonal, strict=True) if flag]
    return table.drop_vars([*seasonal, "season"]).merge(with_season_dimension(table[seasonal]))[
        schema.names
    ]


def _in_plane_of_model(
    table: xr.Dataset, everything: xr.Dataset, space: CovariateSpace, trained_at: xr.Dataset
) -> xr.Dataset:
    schema = space.schema
    used = [name for name in POSITION if name in schema.names]
    declared = (everything[name].attrs.get(projection.ATTRIBUTE) for name in used)
    plane = next(filter(None, declared), None)
    if plane and schema.plane and projection.parse(plane) != projection.parse(schema.plane):
        if missing := [name for name in POSITION if name not in everything]:
            raise InputError(
                f"{used[0]} is in another projection than the model's; add {missing[0]}"
            )
        given = [
            everything[name].variable * units.kilometres_per_unit(everything[name].attrs)
            for name in POSITION
        ]
        for axis, (name, size) in enumerate(zip(POSITION, schema.kilometres_per_unit, strict=True)):
            if name in used:
                moved = chunks.elementwise(
                    _reproject, *given, old=plane, new=schema.plane, axis=axis
                )
                table[name] = moved / size
    elif plane and not schema.plane:
        seen = {name: space.station_values[:, 0, schema.names.index(name)] for name in used}
        _check_plane(plane, trained_at, seen, schema, "the training covariates")
    elif schema.plane and not plane and not table.chunks:
        _check_plane(
            schema.plane,
            table,
            {name: table[name].values for name in used},
            schema,
            "these covariates",
        )
    return table


def _reproject(easting: Floats, northing: Floats, old: str, new: str, axis: int) -> Floats:
    lon, lat = projection.kilometres_to_lonlat(old, easting, northing)
    return projection.kilometres_from_lonlat(new, lon, lat)[axis]


def _check_plane(
    plane: str, sites: xr.Dataset, given: dict[str, Floats], schema: CovariateSchema, which: str
) -> None:
    """Where one side names no projection, longitudes and latitudes show whether both share one."""
    located = stations.station_lonlat(sites)
    if located is None or located[0].dims != located[1].dims:
        return
    expected = projection.kilometres_from_lonlat(plane, *(values.to_numpy() for values in located))
    for name, place, size in zip(POSITION, expected, schema.kilometres_per_unit, strict=True):
        if name in given and given[name].shape == place.shape and np.isfinite(place).any():
            tolerance = _APART_KM + _APART_SHARE * (np.nanmax(place) - np.nanmin(place))
            if (abs(given[name] * size - place) > tolerance).mean() > 0.5:
                raise InputError(
                    f"{name} is in different projections in training and here, and {which} do not "
                    f'name theirs; set it there, as in ds["{name}"].attrs["{projection.ATTRIBUTE}"]'
                    ' = "EPSG:32633"'
                )
