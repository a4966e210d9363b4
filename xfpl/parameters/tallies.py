"""How often each status occurs in a parameter Dataset."""

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core.status import Status


def statuses(params: xr.Dataset) -> dict[str, int]:
    """How often each status occurs, by its name in words."""
    blocks = da.asarray(params["status"].data).to_delayed().ravel()
    counts = np.sum(dask.compute(*map(dask.delayed(_count_statuses), blocks)), axis=0)
    found = zip(Status, counts, strict=True)
    return {status.name.lower().replace("_", " "): int(count) for status, count in found if count}


def mapped_statuses(fields: xr.Dataset) -> dict[str, int]:
    """`statuses` of the cells that have covariates."""
    return {name: count for name, count in statuses(fields).items() if name != "no data"}


def in_words(counts: dict[str, int]) -> str:
    """Counts by name as one phrase, such as "1,200 good, 3 too few"."""
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def _count_statuses(block: NDArray[np.int8]) -> NDArray[np.int64]:
    return np.array([np.count_nonzero(block == status.value) for status in Status])
