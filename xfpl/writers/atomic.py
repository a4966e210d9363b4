"""Make files appear whole, and those of one run all together or not at all.

Each is written in a hidden folder on its own disk, and renamed once all are finished. The earlier
files are first moved aside, so that they can be put back if a step fails or is interrupted.
"""

import os
import shutil
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from xfpl.core.errors import InputError
from xfpl.core.paths import is_zarr
from xfpl.readers.netcdf.files import first_bytes

# What GIS programs keep beside a raster: its overviews, statistics, placing and mask. GDAL would
# show those of an earlier file in place of a new file's own.
_SIDE_FILES = (".ovr", ".OVR", ".aux", ".aux.xml", ".ovr.aux.xml", ".msk", ".MSK", ".msk.ovr")
_ERDAS_SIGNATURE = b"EHFA_HEADER_TAG"

_in_use: set[str] = set()
# Held while earlier files lie in a scratch folder.
_swapping = threading.Lock()
# Renaming takes milliseconds, so a lock that is held for so many seconds is a killed run's.
_LONGEST_WAIT = 5


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Give a path to write to, which takes the place of `target` if all goes well."""
    with replacing_together([target]) as staged:
        # Not named like a result, in case the process is killed outright.
        partial = staged[target].with_name("unfinished")
        yield partial
        partial.rename(staged[target])


@contextmanager
def replacing_together(
    targets: Iterable[Path], overwrite: bool = True
) -> Iterator[dict[Path, Path]]:
    """Give each target a path to write to. One that is not written is removed at the end."""
    with ExitStack() as stack:
        folders, staged = {}, {}
        for target in targets:
            _check_replaceable(target, overwrite)
            parents = target.parent, target.resolve().parent  # which differ for a link
            if parents not in folders:
                folders[parents] = stack.enter_context(_scratch_folder(parents[1]))
            staged[target] = folders[parents] / target.name
        yield staged
        for partial in filter(Path.is_file, staged.values()):
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
        for folder in sorted({folder.parent for folder in folders.values()}):
            stack.enter_context(_locked(folder))
        for target in staged:  # Another run may have finished meanwhile.
            _check_replaceable(target, overwrite)
        with _swapping:
            _swap({target.resolve(): partial for target, partial in staged.items()})
        for target in {*staged, *map(Path.resolve, staged)}:
            _remove_side_files(target)


def discard_unfinished() -> None:
    """Remove all scratch folders, for a process that is about to end without unwinding."""
    with _swapping:
        for folder in list(_in_use):
            shutil.rmtree(folder, ignore_errors=True)


def _check_replaceable(target: Path, overwrite: bool) -> None:
    if target.is_dir() and not (target.suffix.lower() == ".zarr" and is_zarr(target)):
        if any(target.iterdir()) or target.suffix.lower() != ".zarr":
            raise InputError(f"{target} is a folder; name a file, or remove the folder first")
    elif target.exists() and not (target.is_dir() or target.is_file()):
        raise InputError(f"{target} is not a regular file; choose another path")
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists; pass --overwrite, or choose another --output")


@contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder. It is removed afterwards, and so are new parents that stayed empty."""
    with ExitStack() as stack:
        try:
            for above in reversed([parent, *parent.parents]):
                if not above.is_dir():
                    above.mkdir(exist_ok=True)
                    stack.callback(_remove_if_empty, above)
            folder = tempfile.mkdtemp(prefix=".xfpl-", suffix=".partial", dir=parent)
        except OSError as error:
            raise InputError(
                f"cannot write in {parent} ({error.strerror}); choose another folder"
            ) from error
        _in_use.add(folder)
        stack.callback(_in_use.discard, folder)
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        yield Path(folder)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other runs from renaming files here. Unlike `flock`, this works on every disk."""
    lock, end = folder / ".xfpl-lock", time.monotonic() + _LONGEST_WAIT
    while time.monotonic() < end:
        with suppress(FileExistsError):
            lock.mkdir()
            break
        time.sleep(0.01)
    try:
        yield
    finally:
        _remove_if_empty(lock)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _swap(staged: Mapping[Path, Path]) -> None:
    """Even a process that is killed outright leaves no mixture of earlier and new files."""
    moves = [(partial, target) for target, partial in staged.items() if partial.exists()]
    if len(staged) > 1 or not all(map(Path.is_file, staged.values())):  # else one step does it
        for number, target in enumerate(filter(Path.exists, staged)):
            moves.insert(0, (target, staged[target].with_name(f"earlier-{number}")))
    begun = []
    try:
        for source, destination in moves:
            begun.append((source, destination))
            source.replace(destination)
    except BaseException:
        for source, destination in reversed(begun):
            if not source.exists() and len(moves) > 1:
                destination.replace(source)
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
        if overviews.is_file() and first_bytes(overviews).startswith(_ERDAS_SIGNATURE):
            overviews.unlink()
