"""The NetCDF, Zarr and GRIB files of one call: read one by one, and then joined."""

from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple
from warnings import catch_warnings

import xarray as xr

from xfpl.core.errors import InputError, XfplWarning, listing
from xfpl.core.paths import blaming
from xfpl.core.variables import EXTREMES
from xfpl.observations.daily_extremes import INCOMPLETE
from xfpl.readers.netcdf import grib, join, layouts
from xfpl.readers.netcdf.files import chunked, is_netcdf, open_file, reading
from xfpl.readers.options import ReadLog, ReadOptions
from xfpl.readers.records import Records
from xfpl.readers.temperature_scales import TEMPERATURES

# Station data up to this size are loaded, since that is quicker than any lazy pass.
_SMALL_BYTES = 256 * 2**20


def is_array_file(path: Path) -> bool:
    """Whether this is NetCDF, Zarr or GRIB, by content."""
    return is_netcdf(path) or grib.is_grib(path)


class _Part(NamedTuple):
    """A file, or one variable of a GRIB file, as it is stored and as xfpl arranges it."""

    path: Path
    stored: xr.Dataset
    arranged: xr.Dataset


@dataclass
class ArrayFiles:
    """What the files hold, before it is joined. `cleanup` closes them."""

    options: ReadOptions
    cleanup: ExitStack
    opened: list[xr.Dataset] = field(default_factory=list)
    variable_names: list[str] = field(default_factory=list)
    _parts: list[_Part] = field(default_factory=list)
    _rows: list[Records] = field(default_factory=list)

    def read(self, path: Path) -> None:
        """Open a file and find what it holds. Only ragged layouts are loaded."""
        if is_netcdf(path):
            form = "Zarr" if path.is_dir() else "NetCDF"
            files = [open_file(path, is_read_once=True)]
            names = list(map(str, files[0]))
        else:
            form, (files, names) = "GRIB", grib.open_variables(path, self.options)
        self.opened += map(self.cleanup.enter_context, files)
        self.variable_names = list(dict.fromkeys(self.variable_names + names))
        count = len(self._parts) + len(self._rows)
        for file in files:
            with blaming(path.name), reading():
                content = layouts.arrange(chunked(file, path), path.name, self.options)
            if isinstance(content, Records):
                self._rows.append(content)
            elif content is not None:
                self._parts.append(_Part(path, file, content))
        if len(self._parts) + len(self._rows) > count:
            self.options.log.read(path.name, form)
        else:
            self.options.log.skip(path.name)

    def joined(self, *, with_rows: bool) -> xr.Dataset | list[Records]:
        """One daily Dataset, or else rows to assemble. `with_rows` says that tables add more."""
        files = _by_name(self._parts)
        has_rows = with_rows or bool(self._rows)
        grids = [name for name, data in files.items() if "station" not in data.dims]
        if grids and (has_rows or len(grids) < len(files)):
            raise InputError(f"{grids[0]} is a grid, and others hold stations; open them apart")
        if grids or (files and not has_rows and self._can_join_stations(files)):
            data = join.join_files(files, self.options)
            return self._counted(data if grids or data.nbytes > _SMALL_BYTES else data.load())
        rows = list(self._rows)
        for name, data in files.items():
            with blaming(name):
                rows.append(layouts.to_records(data, self.options))
        return rows

    def sample(self) -> xr.Dataset:
        """A few values of the earliest file with each temperature, read without dask.

        They show wrong units and swapped extremes. Sub-daily values show them as well as daily
        ones do, so they are not made daily, and the result has no dates.
        """
        ordered = sorted(self._parts, key=lambda part: part.arranged.indexes["time"][0])
        options = replace(self.options, log=ReadLog())
        windows, lacking = {}, set(TEMPERATURES)
        for path, stored, arranged in ordered:
            if roles := lacking & arranged.keys():
                with catch_warnings(action="ignore", category=XfplWarning):  # They are repeats.
                    window = layouts.arrange(join.window(stored), path.name, options)
                if isinstance(window, xr.Dataset):
                    windows[f"{path} ({listing(roles)})"] = window[sorted(roles & window.keys())]
                lacking -= roles
        return join.sample_of(windows)

    def _can_join_stations(self, files: dict[str, xr.Dataset]) -> bool:
        """Solar days need longitudes. Rows can get them from a station table."""
        lacks_longitudes = self.options.day_starts == "solar" and any(
            "lon" not in data.coords and any(map(join.is_sub_daily, data.values()))
            for data in files.values()
        )
        return join.can_join(files) and not lacks_longitudes

    def _counted(self, data: xr.Dataset) -> xr.Dataset:
        """Put the count of incomplete days in the history, or keep it if it is not yet known."""
        if INCOMPLETE not in data or data[INCOMPLETE].chunks:
            return data
        self.options.log.count("incomplete days dropped", data[INCOMPLETE].sum())
        if not any(data[role].notnull().any() for role in EXTREMES if role in data):
            raise InputError(
                "no day is complete; a day needs readings at most 3 hours apart, or the extremes "
                "of all its intervals"
            )
        return data.drop_vars(INCOMPLETE)


def _by_name(parts: list[_Part]) -> dict[str, xr.Dataset]:
    """Keyed by file name, or by more if that does not tell the parts apart."""
    by_name = {part.path.name: part.arranged for part in parts}
    by_path = {str(part.path): part.arranged for part in parts}
    by_variable = {f"{path} ({next(iter(stored))})": arranged for path, stored, arranged in parts}
    return next(files for files in (by_name, by_path, by_variable) if len(files) == len(parts))
