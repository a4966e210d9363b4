"""Run a one-dimensional kernel over arrays that broadcast against each other."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xfpl.core.types import Floats

# Small enough that the tiles of all operands stay in the processor's cache.
_TILE = 8192


def map_tiles(kernel: Callable[..., None], *arrays: ArrayLike) -> Floats:
    """Call ``kernel(*inputs, out)`` on contiguous float64 tiles, never broadcasting in memory."""
    operands: list[Any] = [np.asarray(array) for array in arrays]
    flags: list[Any] = [["readonly", "contig", "aligned"]] * len(arrays)
    tiles = np.nditer(
        [*operands, None],
        flags=["external_loop", "buffered", "zerosize_ok"],
        op_flags=[*flags, ["writeonly", "allocate", "contig"]],
        op_dtypes=[np.dtype(np.float64)] * (len(arrays) + 1),
        casting="same_kind",
        buffersize=_TILE,
    )
    with tiles:
        for tile in tiles:
            kernel(*tile)
        return tiles.operands[-1]
