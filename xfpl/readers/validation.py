"""Refuse observations that give no daily range, or an evidently wrong one."""

import xarray as xr

from xfpl.core.errors import InputError, listing
from xfpl.observations.settled import Observations
from xfpl.readers import temperature_scales
from xfpl.readers.options import UNUSED_COLUMNS, ReadLog, naming
from xfpl.readers.records import Records

_SHOWN_COLUMNS = 60
_REMEDY = (
    '; on reading, units="0.1 degC" (--units) supplies tenths where a file declares no units, '
    "and variables= (--variable) says which is the minimum"
)


def check_range(data: xr.Dataset, log: ReadLog) -> None:
    """Refuse data that have neither both extremes nor the range."""
    missing = [role for role in ("tasmin", "tasmax") if role not in data]
    if missing and "dtr" not in data:
        unused = dict.fromkeys(log.remarks.get(UNUSED_COLUMNS, []))
        among = f" among {listing(unused, _SHOWN_COLUMNS)}" if unused else ""
        raise InputError(
            f"found no {' or '.join(missing)} and no dtr, only {listing(data.data_vars)}; the "
            f"daily range needs both extremes, so add their files, or name them{among} with "
            f"{naming(missing[0])}"
        )


def check_overlap(data: xr.Dataset) -> None:
    """Refuse extremes that are never of the same station and day."""
    if "dtr" not in data and not (data["tasmin"].notnull() & data["tasmax"].notnull()).any():
        raise InputError(
            "no station has both a minimum and a maximum on any day; check that the files are "
            "of the same stations and years"
        )


def check_plausible(data: xr.Dataset) -> None:
    """Refuse tenths taken for degrees, and swapped extremes, in data that are in memory."""
    if "dtr" in data or {"tasmin", "tasmax"} <= set(data):
        try:
            Observations.settle(data).series()
        except InputError as error:
            raise InputError(f"{error}{_REMEDY}") from None


def check_records(records: Records) -> None:
    """Judge a file on its own, since one among many would not sway the verdict on all."""
    columns = {
        role: ("time", values, temperature_scales.attributes(role, records.units[role]))
        for role, values in records.values.items()
    }
    check_plausible(xr.Dataset(columns))
