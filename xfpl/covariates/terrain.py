"""Covariates that describe the surroundings of a place, at scales given in kilometres."""

import re
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core.checks import check_positive
from xfpl.core.errors import InputError
from xfpl.core.types import Floats
from xfpl.covariates.kernels.gaussian_window import gaussian_means, reach
from xfpl.geography.grid import Grid

DEFAULT_SCALES = (1.0, 3.0, 10.0)
LAND_FRACTION, RELATIVE_ALTITUDE = KINDS = ("land_fraction", "relative_altitude")

# The fewest rows that one task smooths.
_BAND = 256


class Window(NamedTuple):
    """One of `KINDS`, under a Gaussian window whose standard deviation is `scale` km."""

    kind: str
    scale: float


def scales(terrain: bool | Sequence[float]) -> list[float]:
    """The scales in km that the option `terrain` asks for, in rising order."""
    if isinstance(terrain, bool | np.bool_):
        return list(DEFAULT_SCALES) if terrain else []
    given = [terrain] if isinstance(terrain, Real) else terrain
    if isinstance(given, str) or not np.iterable(given):
        raise InputError(f"terrain is {terrain!r}; use True, False or scales in km, as in [1, 5]")
    for scale in given:
        check_positive("a terrain scale", scale)
    return sorted({float(scale) for scale in given})


def name(kind: str, scale: float) -> str:
    """The name of the covariate of one of `KINDS` at a scale."""
    return f"{kind}_{np.format_float_positional(scale, trim='-')}km"


def parse(covariate: Hashable) -> Window | None:
    """The kind and scale in a name, or None for other covariates."""
    match = re.fullmatch(rf"({'|'.join(KINDS)})_(\d+\.?\d*)km", str(covariate))
    return Window(match[1], float(match[2])) if match else None


class Bands:
    """A DEM in bands of whole rows, each with the rows around it that the widest window needs.

    On a fine DEM a window is wider than any chunk, so the bands do not follow the chunks.
    """

    def __init__(self, altitude: da.Array, grid: Grid, scales: Sequence[float]) -> None:
        self._chunks, self._grid, self._scales = altitude.chunks, grid, scales
        self._sizes, count = grid.cell_sizes(), grid.shape[0]
        border = reach(max(scales), self._sizes[0], count)
        # Taller bands would take more memory, and lower ones would smooth more border.
        step = max(_BAND, border // 2)
        self._bands = []
        for top in range(0, count, step):
            bottom = min(top + step, count)
            around = slice(max(top - border, 0), bottom + border)
            own = slice(top - around.start, bottom - around.start)
            self._bands.append(_Band(altitude[around].rechunk(-1), own, self._sizes[1][around]))

    @property
    def altitude(self) -> da.Array:
        """The same altitudes in the same chunks, but taken from the bands.

        Dask computes what it can as soon as it can. Other covariates that start from these
        altitudes are not made before their band's terrain, and so do not pile up in memory.
        """
        return da.concatenate([band.altitude[band.own] for band in self._bands]).rechunk(
            self._chunks
        )

    def make_covariates(
        self, kinds: Sequence[str], attrs: Mapping[str, str]
    ) -> dict[str, xr.Variable]:
        """Each kind at each scale, lazily."""
        by_scale = {scale: self._at_scale(kinds, scale) for scale in self._scales}
        return {
            name(kind, scale): xr.Variable(
                self._grid.dims, stack[position], {**_attributes(kind, scale), **attrs}
            )
            for position, kind in enumerate(kinds)
            for scale, stack in by_scale.items()
        }

    def _at_scale(self, kinds: Sequence[str], scale: float) -> da.Array:
        parts = [
            da.map_blocks(
                _of_band,
                band.altitude,
                kinds=tuple(kinds),
                scale=scale,
                sizes=(self._sizes[0], band.widths),
                rows=band.own,
                new_axis=0,
                chunks=(len(kinds), band.own.stop - band.own.start, self._grid.shape[1]),
                meta=np.empty((0, 0, 0), np.float32),
            )
            for band in self._bands
        ]
        return da.concatenate(parts, axis=1).rechunk((-1, *self._chunks))


class _Band(NamedTuple):
    altitude: da.Array  # in one chunk, and NaN off the land
    own: slice  # the rows that are not border
    widths: Floats  # of the cells of each row, in km


def window_means(
    altitude: NDArray[Any],
    kinds: Sequence[str],
    scale: float,
    sizes: tuple[float, Floats],
    rows: slice,
) -> NDArray[np.float32]:
    """By kind, the mean around each cell of `rows`: of the land mask, or of the altitude.

    The sea counts as 0 m. `sizes` are the cells' height and each row's width, in km.
    """
    height, widths = sizes
    border = reach(scale, height, len(altitude))
    needed = slice(max(rows.start - border, 0), rows.stop + border)
    rows = slice(rows.start - needed.start, rows.stop - needed.start)
    altitude = altitude[needed]
    land = ~np.isnan(altitude)
    fields = [land if kind == LAND_FRACTION else np.where(land, altitude, 0) for kind in kinds]
    return gaussian_means(fields, scale, height, widths[needed], rows)


def _attributes(kind: str, scale: float) -> dict[str, str]:
    window = f"under a Gaussian window of {scale:g} km"
    if kind == LAND_FRACTION:
        return {"long_name": f"share of land {window}", "units": "1"}
    return {"long_name": f"altitude above the mean {window}", "units": "m"}


def _of_band(
    altitude: NDArray[Any],
    kinds: Sequence[str],
    scale: float,
    sizes: tuple[float, Floats],
    rows: slice,
) -> NDArray[np.float32]:
    result, own = window_means(altitude, kinds, scale, sizes, rows), altitude[rows]
    for kind, mean in zip(kinds, result, strict=True):
        mean[:] = own - mean if kind == RELATIVE_ALTITUDE else np.where(np.isnan(own), own, mean)
    return result
