"""Make files appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xfpl.core.errors import InputError
from xfpl.core.paths import is_zarr

_in_use: set[str] = set()


@contextmanager
def scratch_folder(beside: Path) -> Iterator[Path]:
    """A hidden folder on the same disk as `beside`, removed afterwards."""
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
    """For a process that is about to end without unwinding."""
    for folder in list(_in_use):
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `target` if all goes well."""
    check_replaceable(target)
    resolved = target.resolve()  # so that a link keeps pointing at the new file
    with scratch_folder(resolved) as folder:
        # Not named like a result, in case the process is killed outright.
        partial = folder / "unfinished"
        yield partial
        move_into_place(partial, resolved)


def check_replaceable(target: Path) -> None:
    if target.is_dir() and not (target.suffix.lower() == ".zarr" and is_zarr(target)):
        if any(target.iterdir()) or target.suffix.lower() != ".zarr":
            raise InputError(f"{target} is a folder; name a file, or remove the folder first")
    elif target.exists() and not (target.is_dir() or target.is_file()):
        raise InputError(f"{target} is not a regular file; choose another path")


def move_into_place(partial: Path, target: Path) -> None:
    if partial.is_file():
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
    if partial.is_file() or not target.exists():
        partial.replace(target)
        return
    # A folder cannot replace another in one step.
    earlier = target.rename(partial.with_name("earlier"))
    try:
        partial.rename(target)
    except BaseException:
        earlier.rename(target)
        raise
