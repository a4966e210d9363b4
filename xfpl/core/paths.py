"""From what the user typed to local files, and errors that say which file is at fault."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from xfpl.core.errors import InputError, listing

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]

# One slash is enough, since Path("https://host") keeps only one.
_URL = re.compile(r"(\[.*\])?[a-z][a-z0-9+.-]+(:/|::)", re.IGNORECASE)
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")


def expand(paths: Paths) -> list[Path]:
    """The files and Zarr folders that paths or globs name, each once, in the order given."""
    patterns = list(paths) if _is_several(paths) else [paths]  # type: ignore[arg-type]
    if not patterns:
        raise InputError("no files were given; pass a path, a glob or a list of them")
    found = [path for pattern in patterns for path in _matches(pattern)]
    return list({path.resolve(): path for path in found}.values())


def single(path: PathLike, remedy: str) -> Path:
    """The one file or Zarr folder that a path or glob names."""
    files = expand(path)
    if len(files) > 1:
        raise InputError(f"{listing(files, 3)} are several files; {remedy}")
    return files[0]


def is_zarr(path: Path) -> bool:
    """Whether a path is the folder of a Zarr store."""
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


@contextmanager
def blaming(source: str) -> Iterator[None]:
    """Put the name of the file in front of any InputError."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{source}: {error}") from error.__cause__


def _is_several(paths: object) -> bool:
    """A DataFrame or a Dataset is iterable too, but over names that are no paths."""
    is_one = isinstance(paths, str | bytes | Mapping) or getattr(paths, "ndim", 1) != 1
    return isinstance(paths, Iterable) and not is_one


def _matches(pattern: object) -> list[Path]:
    if not isinstance(pattern, str | os.PathLike):
        raise InputError(f"got a {type(pattern).__name__}; pass a path, a glob or a list of them")
    text = os.path.expanduser(pattern)  # noqa: PTH111 (Path.expanduser raises on "~$book.xlsx")
    if _URL.match(text):
        raise InputError(f"{text} is a URL; download it, since xfpl reads local files only")
    literal = os.path.exists(text)  # noqa: PTH110 (Path.exists raises on overlong names)
    names = [text] if literal else sorted(glob.glob(text, recursive=True))  # noqa: PTH207
    if not names:
        raise InputError(f"{text}: no such file; check the path")
    paths = [Path(name) for name in names]
    usable = [path for path in paths if path.is_file() or is_zarr(path)]
    if not usable:
        raise InputError(
            f"{text} is neither a file nor a Zarr store; name the files in a folder with a glob, "
            f'such as "{paths[0] / "*.nc"}"'
        )
    return usable
