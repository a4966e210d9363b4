"""A command's inputs and outputs. No input is overwritten, and results appear whole."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import dask
import xarray as xr

from xfpl.cli import execution
from xfpl.cli.console import Console
from xfpl.cli.flags import reading_options
from xfpl.core.errors import InputError
from xfpl.core.paths import expand
from xfpl.readers.open_observations import open_observations
from xfpl.writers import atomic, csv, netcdf
from xfpl.writers.write import check_format, write

# The options that name input files.
_INPUTS = (
    "observations stations params dem temperature sea saved_model simulation observed historical"
).split()


def read_observations(options: Namespace, console: Console) -> xr.Dataset:
    """Open the observations that the command line names, and say what was read."""
    data = open_observations(options.observations, **reading_options(options))
    console.say(*data.attrs["history"].splitlines())
    return data


def check_outputs(targets: Iterable[Path], options: Namespace) -> None:
    """Refuse before any work what could not be written after it."""
    given = [getattr(options, name, None) for name in _INPUTS]
    given += [file for _, file in getattr(options, "layer", None) or ()]
    inputs = [path.resolve() for paths in given if paths for path in expand(paths)]
    for target in targets:
        resolved = target.resolve()
        for source in inputs:
            is_nested = source in resolved.parents or resolved in source.parents
            if is_nested or (target.exists() and target.samefile(source)):
                raise InputError(f"{target} would overwrite an input; choose another --output")
        atomic.check_replaceable(target)
        if target.exists() and not options.overwrite:
            raise InputError(f"{target} exists; pass --overwrite, or choose another --output")


def result_files(options: Namespace) -> list[Path]:
    """The files that --output names, after checking that they can be written."""
    targets = list(dict.fromkeys(path.expanduser() for path in options.output))
    for target in targets:
        check_format(target)
    check_outputs(targets, options)
    return targets


def deliver(
    result: xr.Dataset,
    targets: list[Path],
    summarise: Callable[[xr.Dataset], list[str]],
    console: Console,
    label: str,
) -> None:
    """Compute a result once, say what it holds, and write it in each format."""
    if any(target.suffix.lower() == ".csv" for target in targets):
        csv.check_size(result)
    first = next((target for target in targets if target.suffix.lower() == ".nc"), None)
    with atomic.scratch_folder((first or targets[0]).resolve()) as folder:
        with stored(result, folder / "unfinished", console, label) as computed:
            lines = summarise(computed)
            for target in targets:
                if target != first:
                    write(computed, target)
        if first:
            atomic.move_into_place(folder / "unfinished", first.resolve())
    console.say(*lines, f"wrote {', '.join(map(str, targets))}")


@contextmanager
def stored(result: xr.Dataset, path: Path, console: Console, label: str) -> Iterator[xr.Dataset]:
    """Stream a lazy result into NetCDF, and open that."""
    # Scratch files go beside the output, whose disk is likelier to have room than the system's.
    with console.progress(label), dask.config.set(temporary_directory=str(path.parent)):
        netcdf.write_netcdf(result, path)
    with execution.on_this_machine(), xr.open_dataset(path, engine="netcdf4", chunks={}) as data:
        yield data


@contextmanager
def filling(folder: Path, names: Iterable[str]) -> Iterator[Path]:
    """A scratch folder whose files take the place of `names` in `folder` if all goes well."""
    existed = folder.exists()
    try:
        with atomic.scratch_folder(folder / "results") as scratch:
            yield scratch
            for name in names:
                if (scratch / name).exists():
                    atomic.move_into_place(scratch / name, folder / name)
                else:  # an earlier run's, which would pass for this one's
                    (folder / name).unlink(missing_ok=True)
    finally:
        if not existed:
            with suppress(OSError):
                folder.rmdir()
