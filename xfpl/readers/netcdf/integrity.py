"""What the NetCDF and Zarr libraries would do without a word: pad, overload or unpickle."""

import json
import math
from pathlib import Path
from typing import Any, BinaryIO

from xfpl.core.errors import InputError

CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")

# Over 5,000 years of hours, or every cell of a global grid of 0.04°.
LONGEST_AXIS = 50_000_000

_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))
_ZARR_METADATA = (".zmetadata", "zarr.json", ".zarray", "*/zarr.json", "*/.zarray")


def check_complete(path: Path) -> None:
    """Refuse a classic file that ends before its values do, since the rest is read as zeros."""
    with path.open("rb") as file:
        signature = file.read(4)
        try:
            whole = signature not in CLASSIC or _end(file, signature[3]) <= path.stat().st_size
        except (EOFError, LookupError, OverflowError):
            whole = False
    if not whole:
        raise InputError(f"{path.name} is cut short or damaged; fetch it again")


def check_axes(file: Any, path: Path) -> None:
    """Refuse a `netCDF4.Dataset` with an axis that would fill the memory when xarray loads it."""
    sizes = {name: len(dim) for name, dim in file.dimensions.items() if name in file.variables}
    for name, size in sizes.items():
        if size > LONGEST_AXIS:
            raise InputError(
                f"{path.name} has {size:,} values along {name}, and the limit is "
                f"{LONGEST_AXIS:,}; split it into smaller files"
            )


def check_no_pickles(path: Path) -> None:
    """Refuse a Zarr store with the pickle codec, since decoding it can run any code."""

    def check(entry: dict[str, Any]) -> dict[str, Any]:
        if any(str(entry.get(key)) in ("pickle", "numcodecs.pickle") for key in ("id", "name")):
            raise InputError(
                f"{path.name} holds pickled data, which xfpl never loads; "
                "write it again with plain numbers and strings"
            )
        return entry

    for pattern in _ZARR_METADATA:
        for file in path.glob(pattern):
            json.loads(file.read_bytes(), object_hook=check)


def _end(file: BinaryIO, version: int) -> int:
    """Where the last value ends, by the header. It lists dimensions, attributes and variables."""
    count_bytes, offset_bytes = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def number(size: int = count_bytes) -> int:
        if len(content := file.read(size)) < size:
            raise EOFError
        return int.from_bytes(content)

    def skip(item_bytes: int = 1) -> None:
        file.seek(_padded(number() * item_bytes), 1)

    def entries() -> range:
        number(4)  # Says which list follows.
        return range(number())

    def skip_attributes() -> None:
        for _ in entries():
            skip()
            skip(_TYPE_BYTES[number(4)])

    records, lengths = number(), []
    fixed: list[tuple[int, int]] = []
    recorded: list[tuple[int, int]] = []
    for _ in entries():
        skip()
        lengths.append(number())
    skip_attributes()
    for _ in entries():
        skip()
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _TYPE_BYTES[number(4)] * math.prod(filter(None, shape))
        number()  # The size again, which overflows for large variables.
        # The unlimited dimension has length zero.
        (recorded if 0 in shape else fixed).append((number(offset_bytes), size))
    stride = recorded[0][1] if len(recorded) == 1 else sum(_padded(size) for _, size in recorded)
    last = [(start + (records - 1) * stride, size) for start, size in recorded if records]
    return max((start + size for start, size in fixed + last), default=0)


def _padded(size: int) -> int:
    return size + -size % 4
