"""Save and load trained objects, each as a plain NetCDF file that says what it holds."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import xarray as xr

from xfpl.core import metadata
from xfpl.core.errors import InputError
from xfpl.core.paths import PathLike, blaming, single
from xfpl.readers.netcdf.files import open_file, reading
from xfpl.writers import atomic
from xfpl.writers.netcdf import write_netcdf

_Trained = TypeVar("_Trained")


def save_model(state: xr.Dataset, path: PathLike) -> None:
    """Write a trained object's state, whose attributes come from `version_attributes`."""
    with atomic.replacing(Path(path).expanduser()) as partial:
        write_netcdf(state, partial, keep_order=True)


def load_model(path: PathLike, content: str, build: Callable[[xr.Dataset], _Trained]) -> _Trained:
    """Read a file whose ``xfpl_content`` is `content`, and `build` the object from its state."""
    file = single(path, "name one model")
    with open_file(file) as state, blaming(file.name), reading():
        found = state.attrs.get("xfpl_content")
        if found != content:
            holds = f"it holds xfpl's {found}" if found else "this is not an xfpl model"
            raise InputError(f"{holds}; pass a file from xfpl.{content.title()}.save")
        metadata.check_version(state)
        try:
            return build(state.load())
        except InputError:
            raise
        except (KeyError, IndexError, ValueError, TypeError) as error:
            raise InputError(f"the model is damaged ({error!s:.80}); train it again") from error
