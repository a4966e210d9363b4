"""Covariates that describe the surroundings of a place, at scales given in kilometres."""

import re
from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from xfpl.core.checks import check_positive
from xfpl.core.errors import InputError
from xfpl.covariates.kernels.gaussian_window import gaussian_mean
from xfpl.geography.grid import Grid

DEFAULT_SCALES = (1.0, 3.0, 10.0)
KINDS = ("land_fraction", "relative_altitude")


class Window(NamedTuple):
    """One of `KINDS`, under a Gaussian window whose standard deviation is `scale` km."""

    kind: str
    scale: float


def scales(terrain: bool | Sequence[float]) -> list[float]:
    if isinstance(terrain, bool | np.bool_):
        return list(DEFAULT_SCALES) if terrain else []
    given = [terrain] if isinstance(terrain, Real) else terrain
    if isinstance(given, str) or not np.iterable(given):
        raise InputError(f"terrain is {terrain!r}; use True, False or scales in km, as in [1, 5]")
    for scale in given:
        check_positive("a terrain scale", scale)
    return sorted({float(scale) for scale in given})


def name(kind: str, scale: float) -> str:
    return f"{kind}_{np.format_float_positional(scale, trim='-')}km"


def parse(covariate: Hashable) -> Window | None:
    """The kind and scale in a name, or None for other covariates."""
    match = re.fullmatch(rf"({'|'.join(KINDS)})_(\d+\.?\d*)km", str(covariate))
    return Window(match[1], float(match[2])) if match else None


def attributes(kind: str, scale: float) -> dict[str, str]:
    window = f"under a Gaussian window of {scale:g} km"
    if kind == "land_fraction":
        return {"long_name": f"share of land {window}", "units": "1"}
    return {"long_name": f"altitude above the mean {window}", "units": "m"}


def smoothed(
    altitude: NDArray[Any], kind: str, scale: float, height: float, widths: NDArray[Any]
) -> NDArray[np.float32]:
    """The mean around each cell of the land mask, or of the altitude with the sea at zero."""
    field = ~np.isnan(altitude) if kind == "land_fraction" else np.nan_to_num(altitude)
    return gaussian_mean(field, scale, height, widths)


def covariate(altitude: da.Array, grid: Grid, kind: str, scale: float) -> da.Array:
    # In one task, since on a fine DEM the window is wider than any chunk.
    mean = altitude.rechunk(-1).map_blocks(
        smoothed, kind, scale, *grid.cell_sizes(), meta=np.empty((0, 0), np.float32)
    )
    mean = mean.rechunk(altitude.chunks)
    return altitude - mean if kind == "relative_altitude" else mean + 0 * altitude
