"""Gather what the files hold, and join it by the route that suits it."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import xarray as xr

from xfpl.core.errors import InputError, listing
from xfpl.core.paths import blaming
from xfpl.readers import validation
from xfpl.readers.netcdf import join, layouts
from xfpl.readers.netcdf.files import chunked, is_netcdf, open_file, reading
from xfpl.readers.options import Request, naming
from xfpl.readers.records import Records, assemble
from xfpl.readers.stations import Lists
from xfpl.readers.text import detect

# Station data up to this size are loaded, since that is quicker than any lazy pass.
_SMALL_BYTES = 256 * 2**20


@dataclass
class Contents:
    """What the files hold, before it is joined."""

    request: Request
    cleanup: ExitStack
    opened: dict[Path, xr.Dataset] = field(default_factory=dict)
    arranged: dict[Path, xr.Dataset] = field(default_factory=dict)
    rows: list[Records] = field(default_factory=list)
    lists: Lists = field(default_factory=list)

    def read(self, path: Path) -> None:
        if is_netcdf(path):
            self._read_netcdf(path)
            return
        for name, content in detect.read_file(path, self.request):
            if not isinstance(content, Records):
                self.lists.append((name, content))
            elif content.values:
                with blaming(name):
                    validation.check_records(content)
                self.rows.append(content)
            else:  # Most of GHCN's stations measure only precipitation.
                self.request.log.skip(name)

    def _read_netcdf(self, path: Path) -> None:
        file = self.opened[path] = self.cleanup.enter_context(open_file(path))
        with blaming(path.name), reading():
            content = layouts.arrange(chunked(file, path), path.name, self.request)
        if content is None:
            self.request.log.skip(path.name)
            return
        self.request.log.read(path.name, "Zarr" if path.is_dir() else "NetCDF")
        if isinstance(content, Records):
            self.rows.append(content)
        else:
            self.arranged[path] = content

    def joined(self) -> xr.Dataset:
        files = _by_name(self.arranged)
        grids = [name for name, data in files.items() if "station" not in data.dims]
        if grids and (self.rows or len(grids) < len(files)):
            raise InputError(f"{grids[0]} is a grid, and others hold stations; open them apart")
        if files and not self.rows and (grids or join.can_join(files)):
            data = join.join_files(files, self.request.log)
            return data if grids or data.nbytes > _SMALL_BYTES else data.load()
        rows = list(self.rows)
        for name, data in files.items():
            with blaming(name):
                rows.append(layouts.to_records(data))
        if not rows:
            names = dict.fromkeys(name for file in self.opened.values() for name in file)
            among = f" among {listing(names)}; name them with {naming('tasmin')}"
            advice = among if names else "; add the files with the minima and maxima"
            raise InputError(f"found no daily temperatures{advice}")
        return assemble(rows, self.request.log)

    def sample(self) -> xr.Dataset:
        """A small window of the earliest file with each temperature, read without dask."""
        ordered = sorted(self.arranged, key=lambda path: self.arranged[path].indexes["time"][0])
        earliest = {role: path for path in reversed(ordered) for role in self.arranged[path]}
        request = Request(self.request.units, self.request.variables)
        windows = {
            str(path): layouts.arrange(join.window(self.opened[path]), path.name, request)
            for path in earliest.values()
        }
        files = {name: data for name, data in windows.items() if isinstance(data, xr.Dataset)}
        return join.join_files(files, request.log, whole=False)


def _by_name(files: dict[Path, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Keyed by file name, or by path if folders alone tell the files apart."""
    names = {path.name: data for path, data in files.items()}
    return names if len(names) == len(files) else {str(path): data for path, data in files.items()}
