"""Counts of good, flagged and extrapolated cells in a parameter Dataset."""

import dask
import xarray as xr

from xfpl.core.seasons import Seasons, with_season_dimension
from xfpl.core.status import Status


def statuses(params: xr.Dataset) -> dict[str, int]:
    """How often each status occurs, by its name in words."""
    counts = dask.compute(*((params["status"].data == status.value).sum() for status in Status))
    found = zip(Status, counts, strict=True)
    return {status.name.lower().replace("_", " "): int(count) for status, count in found if count}


def mapped_statuses(fields: xr.Dataset) -> dict[str, int]:
    """`statuses` of the cells that have covariates."""
    return {name: count for name, count in statuses(fields).items() if name != "no data"}


def in_words(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def shares(fields: xr.Dataset) -> dict[str, dict[str, float]]:
    """By season, the shares of the cells with covariates that are flagged and extrapolated."""
    labels = Seasons.from_dataset(fields).labels
    fields = with_season_dimension(fields[["status", "extrapolated"]])
    has_data = fields["status"] != Status.NO_DATA.value
    marks = {
        "all": has_data,
        "flagged": has_data & (fields["status"] != Status.GOOD.value),
        "extrapolated": fields["extrapolated"],
    }
    counts = xr.Dataset(marks).sum(set(fields.dims) - {"season"}).compute()
    return {
        name: dict(zip(labels, (counts[name] / counts["all"].clip(1)).values.tolist(), strict=True))
        for name in ("flagged", "extrapolated")
    }
