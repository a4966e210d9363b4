"""`xfpl trend`."""

from argparse import Namespace

import numpy as np
import xarray as xr

from xfpl.cli import outputs
from xfpl.cli.console import Console
from xfpl.cli.fit_score import on_scheduler
from xfpl.core import metadata
from xfpl.core.seasons import Seasons, with_season_dimension
from xfpl.parameters import tallies


def run_trend(options: Namespace, console: Console) -> None:
    """Find the trends of each station or cell, and write them."""
    targets = outputs.result_files(options)
    Seasons.parse(options.seasons)  # a wrong season is refused before any file is read
    with outputs.read_observations(options, console) as data:
        trends = on_scheduler(data, options).fpl.trend(
            options.levels,
            var=options.var,
            seasons=options.seasons,
            confidence=options.confidence,
            min_years=options.min_years,
        )
        trends.attrs["history"] = options.command_line
        outputs.deliver(trends, targets, _describe_trends, console, "regressing")


def _describe_trends(trends: xr.Dataset) -> list[str]:
    rising, falling = int((trends["lower"] > 0).sum()), int((trends["upper"] < 0).sum())
    lines = [
        f"slopes: {tallies.in_words(tallies.statuses(trends))}",
        f"{rising:,} rise and {falling:,} fall, in that their "
        f"{100 * trends.attrs['confidence']:g}% interval leaves out zero",
    ]
    slopes = with_season_dimension(trends["slope"])
    means = slopes.mean(set(slopes.dims) - {"season", "quantile"}).transpose("quantile", "season")
    for level, row in zip(means["quantile"].to_numpy(), means.to_numpy(), strict=True):
        by_season = zip(Seasons.from_dataset(trends).labels, row, strict=True)
        found = [f"{season} {mean:+.3f}" for season, mean in by_season if np.isfinite(mean)]
        if found:
            unit = metadata.difference_label(slopes)
            lines.append(f"mean slope at {level:g} ({unit} a decade): {', '.join(found)}")
    return lines
