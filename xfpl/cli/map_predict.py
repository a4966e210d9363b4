"""`xfpl map` and `xfpl predict`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import xarray as xr

from xfpl import report
from xfpl.cli import outputs
from xfpl.cli.console import Console
from xfpl.core.errors import InputError, listing
from xfpl.core.seasons import Seasons
from xfpl.covariates.from_files import raster_covariates
from xfpl.geography import grid
from xfpl.parameters import tallies
from xfpl.regression import model_file
from xfpl.regression.model_choice import ModelComparison
from xfpl.regression.regression import Regression, raster_options
from xfpl.writers.write import write

RESULTS = (*report.PICTURES, "scores.csv", "model.nc", "fields.nc", "report.html")

# Small enough to keep every core busy, and a progress bar moving, on a regional DEM.
_CHUNK = 256
_MOST_CELLS_KEPT = 4_000_000


def run_map(options: Namespace, console: Console, comment: str = "") -> None:
    """`comment` goes on every result."""
    folder, seasons = check_folder(options, RESULTS), Seasons.parse(options.seasons)
    with (
        outputs.read_observations(options, console) as data,
        outputs.filling(folder, RESULTS) as scratch,
    ):
        if "station" not in data.dims:
            raise InputError(
                "the observations are a grid, and xfpl map needs stations; see xfpl fit"
            )
        raster = _covariates(options, console, terrain=True, seasons=options.seasons)
        console.say("cross-validating the models")
        forced = None if options.model == "auto" else options.model
        comparison = ModelComparison.from_observations(
            data, raster, seasons, options.min_obs, forced
        )
        console.say(*report.describe_stations(data, comparison))
        console.say(f"mean CRPS in K of {comparison.scheme} cross-validation (lower is better):")
        console.table(report.score_table(comparison))
        console.say(f"mapping with the {comparison.chosen} model")

        trainer = comparison.trainers[comparison.chosen]
        attrs = {"history": options.command_line} | ({"comment": comment} if comment else {})
        model = Regression(
            model_file.to_dataset(trainer.train(), trainer.training).assign_attrs(attrs)
        )
        model.save(scratch / "model.nc")
        write(comparison.scores, scratch / "scores.csv")
        fields = model.predict(raster).assign_attrs(attrs)
        with outputs.stored(fields, scratch / "fields.nc", console, "predicting") as fields:
            console.say(*_describe_fields(fields))
            run = report.Run(
                options.command_line, data, console.notes, comment, options.temperature
            )
            report.write(scratch, run, comparison, fields)
    console.say(
        f"wrote fields.nc, model.nc, scores.csv and pictures; open {folder / 'report.html'}"
    )


def run_predict(options: Namespace, console: Console) -> None:
    targets, model = outputs.result_files(options), Regression.load(options.saved_model)
    console.say(
        f"read a model of {model.stations.size} stations on {listing(model.covariates, 20)}"
    )
    needs_temperature = not {"tas_mean", "tas_sd"}.isdisjoint(model.covariates)
    if needs_temperature and not options.temperature:
        raise InputError("the model was trained with gridded temperature; pass --temperature")
    if options.temperature and not needs_temperature:
        console.note("the model does not use temperature, so --temperature is ignored")
        options.temperature = None
    raster = _covariates(options, console, **raster_options(model))
    if missing := [name for name in model.covariates if name not in raster]:
        raise InputError(
            f"the model needs {listing(missing)}, which this DEM does not give; use one that "
            "reaches the open sea, or pass your own covariates to Regression.predict in Python"
        )
    fields = model.predict(raster).assign_attrs(history=options.command_line)
    outputs.deliver(fields, targets, _describe_fields, console, "predicting")


def check_folder(options: Namespace, names: tuple[str, ...]) -> Path:
    folder: Path = options.output.expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder with --output")
    outputs.check_outputs([folder / name for name in reversed(names)], options)
    return folder


def _covariates(options: Namespace, console: Console, **settings: Any) -> xr.Dataset:
    raster = raster_covariates(
        options.dem, options.temperature, sea=options.sea, chunks=_CHUNK, **settings
    )
    rows, columns = (raster.sizes[dim] for dim in grid.dimensions(raster) or ())
    console.say(f"read {Path(options.dem).name} as a DEM of {rows:,} × {columns:,} cells")
    return raster.persist() if rows * columns <= _MOST_CELLS_KEPT else raster


def _describe_fields(fields: xr.Dataset) -> list[str]:
    counts = tallies.mapped_statuses(fields)
    total, beyond = sum(counts.values()), int(fields["extrapolated"].sum())
    if not total:
        raise InputError(
            "no land cell has all its covariates; the temperature grid must cover the DEM, and for "
            "a spatial model every season"
        )
    return [
        f"{total:,} cell-seasons have covariates: {tallies.in_words(counts)}",
        f"{beyond / total:.0%} of them are extrapolated, beyond the stations' covariates",
    ]
