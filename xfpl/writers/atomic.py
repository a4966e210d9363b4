"""Make files appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from xfpl.core.errors import InputError
from xfpl.core.paths import is_zarr

# What GIS programs keep beside a raster: its overviews, statistics, placing and mask. GDAL would
# show those of an earlier file in place of a new file's own.
_SIDE_FILES = (".ovr", ".OVR", ".aux", ".aux.xml", ".ovr.aux.xml", ".msk", ".MSK", ".msk.ovr")
_ERDAS_SIGNATURE = b"EHFA_HEADER_TAG"

_in_use: set[str] = set()


@contextmanager
def scratch_folder(beside: Path) -> Iterator[Path]:
    """Make a hidden folder on the same disk as `beside`, and remove it afterwards."""
    try:
        beside.parent.mkdir(parents=True, exist_ok=True)
        folder = tempfile.mkdtemp(prefix=".xfpl-", suffix=".partial", dir=beside.parent)
    except OSError as error:
        raise InputError(
            f"cannot write in {beside.parent} ({error.strerror}); choose another folder"
        ) from error
    _in_use.add(folder)
    try:
        yield Path(folder).resolve()
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _in_use.discard(folder)


def discard_unfinished() -> None:
    """Remove all scratch folders, for a process that is about to end without unwinding."""
    for folder in list(_in_use):
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Give a path to write to, which takes the place of `target` if all goes well."""
    check_replaceable(target)
    resolved = target.resolve()  # so that a link keeps pointing at the new file
    with scratch_folder(resolved) as folder:
        # Not named like a result, in case the process is killed outright.
        partial = folder / "unfinished"
        yield partial
        move_into_place(partial, resolved)
    _remove_side_files(target)  # a link has its own


def check_replaceable(target: Path) -> None:
    """Refuse a target that is neither a regular file nor a Zarr store."""
    if target.is_dir() and not (target.suffix.lower() == ".zarr" and is_zarr(target)):
        if any(target.iterdir()) or target.suffix.lower() != ".zarr":
            raise InputError(f"{target} is a folder; name a file, or remove the folder first")
    elif target.exists() and not (target.is_dir() or target.is_file()):
        raise InputError(f"{target} is not a regular file; choose another path")


def move_into_place(partial: Path, target: Path) -> None:
    """Put a finished file or Zarr store at `target`, in place of whatever was there."""
    if partial.is_file():
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
    if partial.is_file() or not target.exists():
        partial.replace(target)
        _remove_side_files(target)
        return
    # A folder cannot replace another in one step.
    earlier = target.rename(partial.with_name("earlier"))
    try:
        partial.rename(target)
    except BaseException:
        earlier.rename(target)
        raise


def _remove_side_files(target: Path) -> None:
    if target.suffix.lower() not in (".tif", ".tiff", ".nc", ".nc4"):
        return
    for suffix in _SIDE_FILES:
        with suppress(OSError):
            target.with_name(target.name + suffix).unlink()
    # Other programs, such as LaTeX, use this name too.
    overviews = target.with_suffix(".aux")
    with suppress(OSError):
        if overviews.is_file():
            with overviews.open("rb") as file:
                is_overviews = file.read(len(_ERDAS_SIGNATURE)) == _ERDAS_SIGNATURE
            if is_overviews:
                overviews.unlink()
