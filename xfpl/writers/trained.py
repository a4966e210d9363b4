"""What all trained objects share: each is a labelled Dataset, which is saved as plain NetCDF."""

from __future__ import annotations

import importlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, Self

import xarray as xr

from xfpl.core import metadata
from xfpl.core.errors import InputError
from xfpl.core.paths import PathLike, blaming, single
from xfpl.core.public import public
from xfpl.readers.netcdf.files import open_file, reading
from xfpl.writers import atomic
from xfpl.writers.write import write_netcdf

# Each is the name of a public class, in lower case.
_CONTENTS = ("regression", "conditional", "climate", "adjustment", "weather")


class Trained(ABC):
    """An object whose whole state is one Dataset.

    A subclass names its `_CONTENT` and `_USES`, and writes `_read` and `_summary`.
    """

    _CONTENT: ClassVar[str]  # the attribute `xfpl_content` of its state
    _USES: ClassVar[str]  # the calls that a user would make next

    def __init__(self, trained: xr.Dataset) -> None:
        found = _content_of(trained)
        if found != self._CONTENT:
            raise InputError(
                f"it holds xfpl's {found}; pass a file from xfpl.{self._CONTENT.title()}.save, "
                "or open it with xfpl.load"
            )
        metadata.check_version(trained)
        self._state = trained
        try:
            self._read(trained)
        except InputError:
            raise
        except (KeyError, IndexError, ValueError, TypeError) as error:
            raise InputError(f"the model is damaged ({error!s:.80}); train it again") from error

    def __repr__(self) -> str:
        years = self._state.attrs.get("training_years")
        lines = [self._summary(), years and f"trained on {years}", f"use {self._USES}, save(path)"]
        return f"<xfpl.{type(self).__name__}: " + "\n  ".join(filter(None, lines)) + ">"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._state,)

    def to_dataset(self) -> xr.Dataset:
        """All that the object has learnt, as `save` writes it.

        Returns
        -------
        xarray.Dataset
            A copy, lazy if the object is.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=2, years=4, cells=60).stations
        >>> ds.fpl.condition(ds[["tas"]]).to_dataset().attrs["xfpl_content"]
        'conditional'
        """
        return self._state.copy(deep=True)

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> Self:
        """Make the object again from its Dataset.

        Parameters
        ----------
        data : xarray.Dataset
            From `to_dataset`, or a saved file that xarray has opened.

        Returns
        -------
        object
            It gives the same numbers as the original, and is lazy if `data` is.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=2, years=4, cells=60).stations
        >>> model = xfpl.Conditional.from_dataset(ds.fpl.condition(ds[["tas"]]).to_dataset())
        """
        _content_of(data)
        return cls(data.copy(deep=True))

    def compute(self) -> Self:
        """Finish a lazy training now, so that later calls need not repeat it.

        Returns
        -------
        object
            The same object, in memory.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=2, years=4, cells=60).stations
        >>> model = ds.chunk().fpl.condition(ds[["tas"]]).compute()
        """
        return type(self)(self._state.compute())

    def save(self, path: PathLike) -> None:
        """Write plain NetCDF, which every later version of xfpl opens.

        A lazy object is trained chunk by chunk as it is written.

        Parameters
        ----------
        path : path
            The file. It appears whole or not at all, and replaces an existing one.

        Examples
        --------
        >>> import tempfile, xfpl
        >>> ds = xfpl.simulate_region(stations=2, years=4, cells=60).stations
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ds.fpl.condition(ds[["tas"]]).save(f"{folder}/model.nc")
        """
        with atomic.replacing(Path(path).expanduser()) as partial:
            write_netcdf(self._state, partial, keep_order=True)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` or a command wrote. `xfpl.load` does so for any class.

        Parameters
        ----------
        path : path
            The file.

        Returns
        -------
        object
            In memory. It gives the same numbers as the one that was saved.

        Examples
        --------
        >>> import tempfile, xfpl
        >>> ds = xfpl.simulate_region(stations=2, years=4, cells=60).stations
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ds.fpl.condition(ds[["tas"]]).save(f"{folder}/model.nc")
        ...     model = xfpl.Conditional.load(f"{folder}/model.nc")
        """
        with _opened(path) as state:
            return cls(state.load() if _content_of(state) == cls._CONTENT else state)

    @abstractmethod
    def _read(self, state: xr.Dataset) -> None:
        """Check the state, and keep what the methods need of it."""

    @abstractmethod
    def _summary(self) -> str:
        """What the object was trained on, in one line."""


def describe_state(content: str, title: str, dates: Any, version: int) -> dict[str, Any]:
    """The global attributes of a new state. `dates` are those of its training, if it had any."""
    attrs = metadata.global_attributes(title) | metadata.version_attributes(content, version)
    years = getattr(dates, "year", ())
    return attrs | {"training_years": f"{min(years)}–{max(years)}"} if len(years) else attrs


@public
def load(path: PathLike) -> Any:
    """Read any trained object that `save` or a command wrote.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    Regression, Conditional, Climate, Adjustment or Weather
        Whichever the file holds.

    Examples
    --------
    >>> import xfpl
    >>> ds = xfpl.simulate_region(stations=2, years=4, cells=60).stations
    >>> ds.fpl.condition(ds[["tas"]]).save("model.nc")
    >>> type(xfpl.load("model.nc"))
    <class 'xfpl.Conditional'>
    """
    with _opened(path) as state:
        content = _content_of(state)
        if content not in _CONTENTS:
            raise InputError(f"it holds xfpl's {content}, and no model; use xarray.open_dataset")
        return getattr(importlib.import_module("xfpl"), content.title())(state.load())


@contextmanager
def _opened(path: PathLike) -> Iterator[xr.Dataset]:
    file = single(path, "name one model")
    with open_file(file) as state, blaming(file.name), reading():
        yield state


def _content_of(state: object) -> str:
    if not isinstance(state, xr.Dataset) or "xfpl_content" not in state.attrs:
        raise InputError("this is not an xfpl model; pass what save, to_dataset or a command gave")
    return str(state.attrs["xfpl_content"])
