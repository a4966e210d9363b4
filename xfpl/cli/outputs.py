"""The one way in which a command delivers its files.

    with outputs.to_folder(options, console, ["fields.nc", "model.nc"]) as delivery:
        model.save(delivery["model.nc"])
        with delivery.store(fields, "predicting", ["fields.nc"]) as written:
            console.say(describe(written))

Entering refuses what could not be written, so it comes before the work. The files appear together
at the end, and only if all went well. A named file that this run did not write is removed, since
an earlier run's would pass for this one's.
"""

from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import dask.threaded
import numpy as np
import xarray as xr

from xfpl.cli.console import Console
from xfpl.core.errors import InputError
from xfpl.core.paths import expand
from xfpl.parameters import tallies
from xfpl.writers import atomic
from xfpl.writers.write import check_format, write

# The options that name input files.
_INPUTS = (
    "observations stations params dem temperature sea saved_model simulation observed historical "
    "reference future sites"
).split()


def on_this_machine() -> Any:
    """For work on scratch files, which a cluster's workers may not see."""
    return dask.config.set(scheduler=dask.threaded.get)


class Delivery(dict[str, Path]):
    """For each name, the hidden path at which to write that file."""

    def __init__(self, paths: Mapping[str, Path], command_line: str, console: Console) -> None:
        super().__init__(paths)
        self.command_line, self._console = command_line, console

    def check(self, places: xr.DataArray, days: int = 1, names: Iterable[str] = ()) -> None:
        """Refuse, before the work, a format that cannot hold so many days at these places."""
        like = places.isel(time=0, drop=True, missing_dims="ignore").chunk()
        like = like.expand_dims(time=days) if days > 1 else like
        for name in names or self:
            check_format(self[name], like.to_dataset(name="values"))

    @contextmanager
    def store(
        self,
        result: xr.Dataset,
        label: str,
        names: Iterable[str] = (),
        remedy: str = "check the inputs",
    ) -> Iterator[xr.Dataset]:
        """Compute a result once, write it to the named files or to all, and give it as written.

        `label` names the progress bar. If the first variable has no value, the command fails.
        """
        history = "\n".join(filter(None, [result.attrs.get("history"), self.command_line]))
        paths = [self[name] for name in names or self]
        for path in paths:
            check_format(path, result)
        first = next((p for p in paths if p.suffix == ".nc"), paths[0].with_name(".whole.nc"))
        # Scratch files go beside the output, whose disk is likelier to have room than the system's.
        with self._console.progress(label), dask.config.set(temporary_directory=str(first.parent)):
            write(result.assign_attrs(history=history), first)
        with (
            on_this_machine(),
            xr.open_dataset(first, engine="netcdf4", chunks={}) as written,
        ):
            values = written[next(iter(result))].data
            if not any(np.isfinite(values.blocks[at]).any() for at in np.ndindex(values.numblocks)):
                why = (
                    f" ({tallies.in_words(tallies.statuses(written))})"
                    if "status" in result
                    else ""
                )
                raise InputError(f"no place got a value{why}, so nothing is written; {remedy}")
            for path in paths:
                if path != first:
                    write(written, path)
            yield written


def to_files(options: Namespace, console: Console) -> AbstractContextManager[Delivery]:
    """Deliver one result to the files of `flags.add_results`, in the format of each."""
    targets = {str(path.expanduser().resolve()): path.expanduser() for path in options.output}
    for target in targets.values():
        check_format(target)
    return to_paths(options, console, targets)


def to_folder(
    options: Namespace, console: Console, names: Iterable[str]
) -> AbstractContextManager[Delivery]:
    """Deliver to the folder of `flags.add_folder`. `names` are all files that any run may write."""
    folder: Path = options.output.expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder with --output")
    return to_paths(options, console, {name: folder / name for name in names})


@contextmanager
def to_paths(
    options: Namespace, console: Console, targets: Mapping[str, Path]
) -> Iterator[Delivery]:
    """Deliver to any paths, by names of the command's own."""
    _protect_inputs(targets.values(), options)
    with atomic.replacing_together(targets.values(), options.overwrite) as staged:
        paths = {name: staged[target] for name, target in targets.items()}
        yield Delivery(paths, options.command_line, console)
        written = [target for target, path in staged.items() if path.exists()]
    console.say(f"wrote {', '.join(str(path) for path in written if path.suffix != '.png')}")
    console.say(*(f"open {path}" for path in written if path.suffix == ".html"))


def _protect_inputs(targets: Iterable[Path], options: Namespace) -> None:
    given = [getattr(options, name, None) for name in _INPUTS]
    given += [file for _, file in getattr(options, "layer", None) or ()]
    inputs = [path.resolve() for paths in given if paths for path in expand(paths)]
    for target in targets:
        resolved = target.resolve()
        for source in inputs:
            is_nested = source in resolved.parents or resolved in source.parents
            if is_nested or (target.exists() and target.samefile(source)):
                raise InputError(f"{target} would overwrite an input; choose another --output")
