"""Open GRIB through cfgrib, one variable at a time and along the times at which it holds.

A GRIB file is a heap of messages, each with one field. Analyses and forecasts in one file share no
time axis, so cfgrib cannot open them together. Given a path, it also keeps a pickled index beside
the file, and loads any that it finds there. So the messages are sorted here, and cfgrib gets those
of each variable in place of the path.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xfpl.core.errors import InputError, listing, require
from xfpl.core.paths import blaming
from xfpl.core.variables import role_by_name
from xfpl.readers.netcdf.files import first_bytes
from xfpl.readers.options import ReadOptions, unreadable
from xfpl.readers.temperature_scales import TEMPERATURES

_START, _END = b"GRIB", b"7777"
_EDITIONS = (b"\x01", b"\x02")
# A bulletin's heading may come before the first message, and padding after the last.
_MARGIN_BYTES = 1024
_SCREEN_LEVEL = "heightAboveGround 2"
# Some centres call every temperature "t", and tell them apart by level and by kind of step.
_BY_STEP_TYPE = {"instant": "t2m", "avg": "t2m", "min": "mn2t", "max": "mx2t"}
# These differ within one series: between a control and its ensemble, or from year to year.
_IGNORED_KEYS = ("dataType", "edition", "subCentre", "stepUnits")


class _GribHeader(NamedTuple):
    """Where a message lies in its file, and the times that its field covers."""

    offset: Any
    member: int
    issued: np.datetime64
    start: np.datetime64
    end: np.datetime64


@dataclass(frozen=True)
class _Messages(Mapping[Any, Any]):
    """Some messages of a file, by offset. cfgrib calls this a fieldset."""

    stream: Any
    offsets: tuple[Any, ...]

    def __getitem__(self, offset: Any) -> Any:
        return self.stream[offset]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.offsets)

    def __len__(self) -> int:
        return len(self.offsets)


def is_grib(path: Path) -> bool:
    """Whether this is GRIB, by content."""
    head = first_bytes(path, _MARGIN_BYTES)
    start = head.find(_START)
    # An archive of GRIB files may show one too, but no heading holds a zero byte.
    return start >= 0 and head[start + 7 : start + 8] in _EDITIONS and b"\0" not in head[:start]


def open_variables(path: Path, options: ReadOptions) -> tuple[list[xr.Dataset], list[str]]:
    """A lazy Dataset for each temperature and kept variable, and the names of all variables."""
    cfgrib = require("cfgrib", "reading GRIB")
    eccodes = require("eccodes", "reading GRIB")
    stream = cfgrib.FileStream(str(path.resolve()), errors="raise")
    remedy = "if it is damaged, fetch it again, and if it mixes grids, split it with grib_copy"
    damage = (eccodes.GribInternalError, EOFError, KeyError, ValueError)
    with blaming(path.name), unreadable("it cannot be read as GRIB", remedy, *damage):
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _MARGIN_BYTES, 0))
            if _END not in file.read():
                raise InputError("it is cut short or damaged; fetch it again")
        found = _sort_messages(stream)
        asked = {*options.named(found).values(), *options.kept(found).values()}
        wanted = [name for name in found if name in asked or role_by_name(name) in TEMPERATURES]
        opened = [_open_variable(stream, name, found[name]) for name in wanted]
    return opened, list(found)


def _sort_messages(stream: Any) -> dict[str, dict[str, list[_GribHeader]]]:
    """The headers by variable and level."""
    found: dict[str, dict[str, list[_GribHeader]]] = defaultdict(lambda: defaultdict(list))
    for offset, message in stream.items():
        name, level = message["cfVarName"], f"{message['typeOfLevel']} {message['level']}"
        if name == "t2m" or (name == "t" and level == _SCREEN_LEVEL):
            name = _BY_STEP_TYPE.get(message["stepType"], name)
        elif name == "unknown":
            name = f"p{message['paramId']}"
        found[name][level].append(_header(offset, message))
    return dict(found)


def _header(offset: Any, message: Any) -> _GribHeader:
    stamps = (f"{message[f'{of}Date']:08}T{message[f'{of}Time']:04}" for of in ("data", "validity"))
    issued, end = (np.datetime64(datetime.fromisoformat(stamp), "s") for stamp in stamps)
    first, last = (message.message_get(key, int) for key in ("startStep", "endStep"))
    # The steps may be in any unit, but the last one lasts from `issued` to `end`.
    start = issued + (end - issued) * first // last if last else end
    return _GribHeader(offset, message.get("number", 0), issued, start, end)


def _open_variable(stream: Any, name: str, levels: Mapping[str, list[_GribHeader]]) -> xr.Dataset:
    if len(levels) > 1 and _SCREEN_LEVEL not in levels:
        raise InputError(f"{name} is on the levels {listing(levels)}; keep one, with grib_copy")
    headers = levels.get(_SCREEN_LEVEL) or next(iter(levels.values()))
    _check_one_field_a_time(name, headers)
    stored = xr.open_dataset(
        _Messages(stream, tuple(header.offset for header in headers)),  # type: ignore[arg-type]
        engine="cfgrib",
        indexpath=None,
        time_dims=("valid_time",),
        ignore_keys=_IGNORED_KEYS,
        errors="raise",
        decode_timedelta=False,
        cache=False,
    )
    (values,) = stored.values()
    scalars = [coord for coord in values.coords if not values[coord].ndim and coord != "valid_time"]
    data = values.drop_vars(scalars).to_dataset(name=name).rename(valid_time="time")
    data.attrs = {key: text for key, text in stored.attrs.items() if key != "history"}
    if "number" in scalars:
        data.encoding["number"] = headers[0].member
    if all(header.start < header.end for header in headers):
        starts = {header.end: header.start for header in headers}
        ends = data["time"].values.astype("datetime64[s]")
        pairs = np.reshape([(starts[end], end) for end in ends.ravel()], (*ends.shape, 2))
        data.coords["time_bounds"] = (*data["time"].dims, "side"), pairs
        data["time"].attrs["bounds"] = "time_bounds"
    return data


def _check_one_field_a_time(name: str, headers: list[_GribHeader]) -> None:
    """cfgrib would take the first of several fields without a word."""
    seen: dict[tuple[int, np.datetime64], _GribHeader] = {}
    for header in headers:
        other = seen.setdefault((header.member, header.end), header)
        if (other.issued, other.start) != (header.issued, header.start):
            raise InputError(
                f"{name} has several fields for {header.end}, from forecasts or intervals that "
                "overlap; keep one for each time, with grib_copy"
            )
