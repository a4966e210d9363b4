"""CSV, with one row for each station or cell, and each season or day."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import xarray as xr

from xfpl.core import metadata
from xfpl.core.errors import InputError
from xfpl.writers import storable

MOST_ROWS = 20_000_000
# A table takes many times the memory of its numbers, so it is made in parts.
_ROWS_PER_PART = 200_000
# A spreadsheet runs text that starts like this as a formula.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@]")


def write_csv(data: xr.Dataset, path: Path) -> None:
    """Write a table with a column for each coordinate and variable."""
    data = storable.without_bounds(data).drop_vars(metadata.grid_mappings(data)).compute()
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, part in enumerate(_parts(data if data.dims else data.expand_dims("row"))):
            _as_table(part).to_csv(file, index=False, header=number == 0)


def check_size(data: xr.Dataset) -> None:
    """Refuse data that would make more rows than a CSV file should have."""
    if (rows := math.prod(storable.without_bounds(data).sizes.values())) > MOST_ROWS:
        raise InputError(
            f"that makes {rows:,} rows, and the limit for CSV is {MOST_ROWS:,}; use .nc"
        )


def _parts(data: xr.Dataset) -> Iterator[xr.Dataset]:
    """Cut the data into runs of consecutive rows."""
    rows = math.prod(data.sizes.values())
    if rows <= _ROWS_PER_PART:
        yield data
        return
    dim, size = next((dim, size) for dim, size in data.sizes.items() if size > 1)
    data = data if dim in data.coords else data.assign_coords({dim: range(size)})
    step = max(_ROWS_PER_PART * size // rows, 1)
    for start in range(0, size, step):
        yield from _parts(data.isel({dim: slice(start, start + step)}))


def _as_table(data: xr.Dataset) -> pd.DataFrame:
    places = [name for name in data.coords if name not in data.dims]
    table = data.to_dataframe()
    table = table[[name for name in (*places, *data) if name in table]].reset_index()
    for name, values in data.items():
        if meanings := metadata.flag_meanings(values):
            position = table.columns.get_loc(name) + 1
            table.insert(position, f"{name}_meaning", table[name].map(meanings))
    for name in table:
        if table[name].dtype.kind == "O":
            table[name] = table[name].map(_as_text)
    return table.rename(columns=_as_text)


def _as_text(value: object) -> object:
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
