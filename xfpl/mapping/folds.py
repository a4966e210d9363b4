"""The folds of a cross-validation: which stations are left out together."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import alignment, chunks
from xfpl.core.checks import check_count, check_positive
from xfpl.core.errors import InputError
from xfpl.core.types import UserData
from xfpl.geography import projection
from xfpl.geography.kernels import sphere
from xfpl.geography.stations import station_lonlat
from xfpl.mapping.stations import Stations


def assign_folds(
    data: UserData, stations: Stations, folds: Any, block_size: float | None, seed: Any
) -> NDArray[Any]:
    """The label of each training station's fold."""
    if not (folds is None or isinstance(folds, Integral)):
        if block_size is not None:
            raise InputError("folds names each station's fold already; leave out block_size")
        return _own_folds(data, stations, folds)
    groups = np.arange(len(stations)) if block_size is None else _blocks(stations, block_size)
    count = int(groups.max()) + 1
    if count < 2:
        if len(stations) < 2:
            raise InputError("there is one station, so none is left to train on; add some")
        raise InputError("all stations lie in one block; use a smaller block_size")
    if folds is None:
        return groups
    check_count("folds", folds, least=2, most=count)
    return deal_folds(groups, int(folds), seed)


def deal_folds(groups: NDArray[Any], folds: int, seed: Any) -> NDArray[Any]:
    """The largest groups of stations are dealt first, each to the smallest fold so far."""
    sizes, totals = np.bincount(groups), np.zeros(folds)
    fold_of_group = np.empty(sizes.size, int)
    shuffled = np.random.default_rng(chunks.random_key(seed, "folds")).permutation(sizes.size)
    for group in shuffled[np.argsort(-sizes[shuffled], kind="stable")]:
        fold_of_group[group] = totals.argmin()
        totals[totals.argmin()] += sizes[group]
    return fold_of_group[groups]


def _blocks(stations: Stations, size: float) -> NDArray[np.intp]:
    check_positive("block_size", size)
    space, located = stations.space, station_lonlat(stations.labels)
    if located is not None and np.isfinite(located).all():
        plane = projection.local(*sphere.centre(sphere.points(*located))).to_wkt()
        places = np.column_stack(projection.kilometres_from_lonlat(plane, *located))
    elif space.position is not None:
        places = space.station_values[:, 0, space.position] * space.kilometres_per_unit
    else:
        raise InputError("spatial blocks need every station's place; assign lon and lat")
    return np.unique((places - places.min(axis=0)) // size, axis=0, return_inverse=True)[1].ravel()


def _own_folds(data: UserData, stations: Stations, folds: Any) -> NDArray[Any]:
    dim, count = stations.dim, data.sizes[stations.dim]
    known = data.variables if isinstance(data, xr.Dataset) else data.coords
    if isinstance(folds, str) and folds in known:
        folds = data[folds]
    elif isinstance(folds, pd.Series):
        folds = xr.DataArray(folds.to_numpy(), {dim: folds.index.to_numpy()}, [dim])
    elif not isinstance(folds, xr.DataArray) and np.array(folds, object).shape == (count,):
        folds = xr.DataArray(np.asarray(folds), dims=[dim])
    if not isinstance(folds, xr.DataArray) or folds.dims != (dim,):
        raise InputError(
            f"folds must be None, a number, the name of a coordinate, or a label for each of the "
            f"{count} stations; for spatial blocks, pass block_size in km"
        )
    if dim not in folds.coords and folds.size == count:
        folds = folds.assign_coords({dim: data[dim].variable})
    labels = alignment.pair(stations.labels[dim], folds, what="folds")[1].to_numpy()
    if labels.size < len(stations) or pd.isna(labels).any() or np.unique(labels).size < 2:
        raise InputError("folds must give every station a fold, and have at least two of them")
    return labels
