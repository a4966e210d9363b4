"""What a client gets of a climate: its indicators by period, their changes, and their averages."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpl.climate.climate import Climate
from xfpl.climate.indicators import choose

# The points of an ensemble that stand for it.
ENSEMBLE_LEVELS = [0.1, 0.5, 0.9]
_OF_THE_MAP = ["dissimilarity", "most_unlike"]


def join_periods(futures: Mapping[str, Climate], **ask: Any) -> xr.Dataset:
    """The indicators along ``period``. An ensemble's spread replaces the map's interval."""
    periods = []
    for future in futures.values():
        members = future._change.members if future._change else {}
        if np.prod(list(members.values())) == 1:
            found = future.indicators(**ask).squeeze(list(members), drop=True)
        else:
            found = _summarise(future.indicators(**ask | {"confidence": None}), list(members))
        periods.append(found.drop_vars(_OF_THE_MAP, errors="ignore"))
    joined = xr.concat(periods, "period", coords="minimal", compat="override", join="override")
    joined.attrs["projected_years"] = ", ".join(futures)
    return joined.assign_coords(period=("period", list(futures), {"long_name": "years"}))


def _summarise(found: xr.Dataset, members: list[str]) -> xr.Dataset:
    values = found.drop_vars(["status", *_OF_THE_MAP], errors="ignore")
    points = values.quantile(ENSEMBLE_LEVELS, members, skipna=False, keep_attrs=True)
    points["quantile"].attrs = {"long_name": "level among the ensemble's members", "units": "1"}
    status = found["status"].max(members, keep_attrs=True)
    return points.astype(np.float32).assign(status=status)


def subtract(future: xr.Dataset, today: xr.Dataset) -> xr.Dataset:
    """The change in each indicator. The bounds have none, since the map's error is in both."""
    changes = {}
    for name, values in future.items():
        if name != "status" and "confidence" not in values.attrs:
            attrs = {k: x for k, x in values.attrs.items() if k != "standard_name"}
            attrs["long_name"] = f"change in {attrs['long_name']}"
            attrs |= (
                {"units_metadata": "temperature: difference"} if "units_metadata" in attrs else {}
            )
            changes[name] = values.copy(data=(values.variable - today[name].variable).data)
            changes[name].attrs = attrs
    described = future.attrs | {"title": "Changes in climate indicators"}
    return xr.Dataset(changes | {"status": future["status"]}, future.coords, described)


def at_sites(climate: Climate, futures: Mapping[str, Climate], **ask: Any) -> xr.Dataset:
    """Today's indicators, with ``NAME_future`` and ``NAME_change`` if there are `futures`."""
    table = climate.indicators(**ask)
    if futures:
        future = join_periods(futures, **ask)
        for suffix, part in (("future", future), ("change", subtract(future, table))):
            table = table.assign({f"{name}_{suffix}": values for name, values in part.items()})
    return table.drop_vars("status_change", errors="ignore")


def average(today: xr.Dataset, which: list[str], validation: xr.Dataset | None) -> pd.DataFrame:
    """Each indicator's mean over the places, with its mean error in a year and the baseline's."""
    means = today[list(choose(which))].mean().compute()
    table = pd.DataFrame({"mean": {name: float(x) for name, x in means.items()}})
    if validation is not None:
        errors = validation["error"].mean(set(validation.dims) - {"approach", "quantity"})
        baseline = "the spline's" if validation.attrs["left_out"] == "stations" else "of counting"
        table[["error", baseline]] = errors.transpose("quantity", "approach").to_numpy()
    return table


def average_changes(changes: xr.Dataset, which: list[str]) -> pd.DataFrame:
    """Each indicator's mean change over the places, in each period. An ensemble has its median."""
    middle = changes.sel(quantile=0.5) if "quantile" in changes.dims else changes
    means = middle[list(choose(which))].mean(set(middle.dims) - {"period"}).to_dataarray()
    return means.to_pandas().add_prefix("change to ")
