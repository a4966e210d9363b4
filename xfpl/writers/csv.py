"""CSV, with one row for each station or cell and season."""

import math
import re
from pathlib import Path

import xarray as xr

from xfpl.core import metadata
from xfpl.core.errors import InputError

MOST_ROWS = 20_000_000
# A spreadsheet runs text that starts like this as a formula.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@]")


def write(data: xr.Dataset, path: Path) -> None:
    check_size(data)
    data = data.drop_vars(metadata.grid_mappings(data)).compute()
    places = [name for name in data.coords if name not in data.dims]
    table = (data if data.dims else data.expand_dims("row")).to_dataframe()
    table = table[[name for name in (*places, *data) if name in table]].reset_index()
    for name, values in data.items():
        if meanings := metadata.flag_meanings(values):
            table.insert(
                table.columns.get_loc(name) + 1, f"{name}_meaning", table[name].map(meanings)
            )
    for name in table:
        if table[name].dtype.kind == "O":
            table[name] = table[name].map(_as_text)
    table.rename(columns=_as_text).to_csv(path, index=False, compression=None)


def check_size(data: xr.Dataset) -> None:
    if (rows := math.prod(data.sizes.values())) > MOST_ROWS:
        raise InputError(
            f"that makes {rows:,} rows, and the limit for CSV is {MOST_ROWS:,}; use .nc"
        )


def _as_text(value: object) -> object:
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
