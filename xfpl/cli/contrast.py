"""`xfpl contrast`."""

from argparse import Namespace
from contextlib import ExitStack
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from xfpl.cli import outputs, records
from xfpl.cli.console import Console
from xfpl.core import metadata
from xfpl.core.chunks import is_lazy
from xfpl.core.errors import InputError
from xfpl.core.seasons import Seasons, with_season_dimension
from xfpl.geography import grid
from xfpl.geography.stations import station_lonlat
from xfpl.parameters import tallies
from xfpl.plotting.changes import rank_members
from xfpl.report.rendering import render_picture
from xfpl.writers.write import check_format

_FIGURES = ("map", "quantiles", "ranking")
_OPTIONS = ("var", "seasons", "confidence", "seed", "pool_members")
_DRAWN_LEVELS = np.arange(1, 50) / 50


def run_contrast(options: Namespace, console: Console) -> None:
    """Contrast two records or two periods, and write the result with its figures."""
    _check_options(options)
    paths = [path.expanduser() for path in options.output]
    if not paths[0].suffix:
        paths[:1] = paths[0] / "contrast.nc", paths[0] / "contrast.csv"
    tables = {str(path.resolve()): path for path in paths}
    figures = {name: paths[0].with_name(f"{paths[0].stem}_{name}.png") for name in _FIGURES}
    with outputs.to_paths(options, console, tables | figures) as files, ExitStack() as stack:
        opened = [
            stack.enter_context(records.read_observations(options, console, given))
            for given in filter(None, (options.reference, options.observations))
        ]
        periods = options.periods or [None] * 2
        reference, data = (
            records.in_years(record, period, "the record", console)
            for record, period in zip((opened[0], opened[-1]), periods, strict=True)
        )
        console.say("contrasting {} with {}".format(*map(records.name_years, (data, reference))))
        data = data.chunk() if options.scheduler and not is_lazy(data) else data
        contrast = partial(data.fpl.contrast, **{name: getattr(options, name) for name in _OPTIONS})
        result = contrast(reference, levels=options.levels)
        with files.store(result, "contrasting", tables, "each sample needs five years") as written:
            result = written.compute()
        console.say(f"contrasts: {tallies.in_words(tallies.statuses(result))}")
        distances, closest = with_season_dimension(result["distance"]).mean("season"), {}
        if members := [dim for dim in result["field_p_value"].dims if dim != "season"]:
            console.table(_tabulate(rank_members(result)))
            files["ranking"].write_bytes(render_picture(result.fpl.plot.ranking()))
            closest = distances.mean(set(distances.dims) - set(members)).argmin(members)
            console.say("the rest is of the closest member")
        result, distances = result.isel(closest), distances.isel(closest, drop=True)
        console.table(_tabulate(_average_places(result)))
        if distances.size > 1 and (grid.dimensions(result) or station_lonlat(result)):
            level = options.levels[len(options.levels) // 2]
            files["map"].write_bytes(render_picture(result.fpl.plot.contrast_map(level)))
        farthest = reference.isel(distances.argmax(...)) if distances.ndim else reference
        finer = contrast(farthest, levels=_DRAWN_LEVELS).isel(closest).expand_dims(distances.dims)
        files["quantiles"].write_bytes(render_picture(finer.fpl.plot.contrast()))


def _check_options(options: Namespace) -> None:
    Seasons.parse(options.seasons)
    for path in options.output[not options.output[0].suffix :]:
        check_format(path)
    if options.reference:
        return
    if not options.periods:
        raise InputError("there is nothing to contrast with; pass --reference or --periods")
    if max(x.start for x in options.periods) <= min(x.stop for x in options.periods):
        raise InputError("the --periods overlap; choose two that share no year")


def _average_places(result: xr.Dataset) -> pd.DataFrame:
    unit, rate = metadata.difference_label(result["distance"]), 1 - result.attrs["confidence"]
    levels = result["quantile"].to_numpy()
    rows = {
        f"mean difference at {p:g} ({unit})": result["difference"].sel(quantile=p) for p in levels
    }
    rows[f"mean distance ({unit})"] = result["distance"]
    rows[f"share with q ≤ {rate:.2g}"] = (result["q_value"] <= rate).where(result["q_value"] >= 0)
    rows["field p-value"] = result["field_p_value"]
    means = [np.ravel(x.mean(set(x.dims) - {"season"})) for x in rows.values()]
    return pd.DataFrame(means, list(rows), Seasons.from_dataset(result).labels)


def _tabulate(table: pd.DataFrame) -> list[list[str]]:
    rows = ([str(name), *(f"{x:.3f}" for x in row)] for name, row in table.iterrows())
    return [["", *table.columns], *rows]
