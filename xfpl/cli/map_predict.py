"""`xfpl map` and `xfpl predict`."""

import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import xarray as xr

from xfpl.cli import outputs, records
from xfpl.cli.console import Console
from xfpl.cli.flags import MOST_CELLS_FOR_ALL_DAYS
from xfpl.core import metadata
from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.errors import InputError, listing
from xfpl.core.seasons import is_annual_cycle
from xfpl.covariates import provenance
from xfpl.covariates.raster import raster_covariates
from xfpl.fitting.from_quantiles import check_enough_levels
from xfpl.geography import grid
from xfpl.mapping.places import CovariateSpace
from xfpl.parameters import tallies
from xfpl.regression.regression import Predictor, Regression
from xfpl.regression.validation import ModelComparison
from xfpl.report import page as report
from xfpl.report.rendering import Run
from xfpl.writers.write import write

RESULTS = ("fields.nc", "model.nc", "scores.csv", "report.html", *report.PICTURES)
_COVER_THE_DEM = (
    "the temperature grid and the layers must cover the DEM, and for a spatial model every season"
)

# Small enough to keep every core busy, and a progress bar moving, on a regional DEM.
_CHUNK = 256
_MOST_CELLS_KEPT = 4_000_000
_MID_MONTHS = (15, 46, 74, 105, 135, 166, 196, 227, 258, 288, 319, 349)
# The days of a chunk share their covariances, and so many take about 60 MB.
_DAYS_PER_CHUNK = 12


def run_map(options: Namespace, console: Console) -> None:
    """Cross-validate, train, map and report."""
    with outputs.to_folder(options, console, RESULTS) as files:
        make_map(options, console, files)


def make_map(
    options: Namespace, console: Console, files: outputs.Delivery, comment: str = ""
) -> None:
    """Write the `RESULTS`. `comment` goes on each of them."""
    forced = _forced_model(options)
    _check_days(options, is_annual_cycle(options.seasons))
    with records.read_observations(options, console) as data:
        if "station" not in data.dims:
            raise InputError(
                "the observations are a grid, and xfpl map needs stations; see xfpl fit"
            )
        raster = make_covariates(options, console, terrain=True, seasons=options.seasons)
        console.say("cross-validating the models")
        comparison = ModelComparison.from_observations(
            data,
            raster,
            options.var,
            options.seasons,
            options.min_obs,
            forced,
            harmonics=options.harmonics,
            shapes=options.shapes,
            uncertainty=options.uncertainty,
        )
        console.say(*report.describe_stations(data, comparison))
        unit, scheme = metadata.difference_label(comparison.scores["crps"]), comparison.scheme
        console.say(f"mean CRPS in {unit} of {scheme} cross-validation (lower is better):")
        console.table(report.score_table(comparison))
        console.say(f"mapping with the {comparison.chosen} model")

        attrs = {"comment": comment} if comment else {}
        model = Regression(comparison.trained.assign_attrs(attrs, history=options.command_line))
        model.save(files["model.nc"])
        write(comparison.scores, files["scores.csv"])
        fields = _predict(model, raster, options, console).assign_attrs(attrs)
        with files.store(fields, "predicting", ["fields.nc"], _COVER_THE_DEM) as fields:
            console.say(*_describe_fields(fields))
            run = Run(options.command_line, data, console.notes, comment, options.temperature)
            console.say("drawing the pictures and the report")
            if options.scheduler:  # The cluster holds the first raster.
                raster = make_covariates(options, console)
            fields["altitude"] = raster["altitude"].variable
            report.write(files, run, comparison, fields)


def run_predict(options: Namespace, console: Console) -> None:
    """Apply a saved model to a DEM."""
    with outputs.to_files(options, console) as files:
        model = Regression.load(options.saved_model)
        fields = _predict(model, _covariates_for(model, options, console), options, console)
        with files.store(fields, "predicting", remedy=_COVER_THE_DEM) as written:
            console.say(*_describe_fields(written))


def _covariates_for(model: Regression, options: Namespace, console: Console) -> xr.Dataset:
    """They are made as the model's own were."""
    console.say(
        f"read a model of {model.stations.size} stations on {listing(model.covariates, 20)}"
    )
    trained = Predictor(model._model, options.shapes, options.uncertainty).model
    check_enough_levels(trained.levels)
    _check_days(options, trained.is_cycle)
    _keep_needed_rasters(options, trained.space, console)
    seasons = trained.space.seasons
    raster = make_covariates(
        options,
        console,
        seasons=None if seasons.pooled else seasons.months,
        **provenance.raster_options(trained.space.attrs),
    )
    if missing := [name for name in model.covariates if name not in raster]:
        raise InputError(
            f"the model needs {listing(missing)}, which this DEM does not give; use one that "
            "reaches the open sea, or pass your own covariates to Regression.predict in Python"
        )
    return raster


def _forced_model(options: Namespace) -> str | None:
    if options.uncertainty and options.model == "linear":
        raise InputError("--uncertainty needs the spatial model; leave out --model linear")
    if options.uncertainty:
        return "spatial"
    return None if options.model == "auto" else str(options.model)


def _check_days(options: Namespace, is_cycle: bool) -> None:
    if options.days and not is_cycle:
        raise InputError(
            "--days selects days of an annual cycle, and this model is by season; leave it out, "
            "or train with --seasons dayofyear"
        )


def _keep_needed_rasters(options: Namespace, space: CovariateSpace, console: Console) -> None:
    """Ask for the rasters that a model needs, and take the others out of `options`."""
    needs_temperature = provenance.needs_temperature(space.attrs)
    if needs_temperature and not options.temperature:
        raise InputError("the model was trained with gridded temperature; pass --temperature")
    if options.temperature and not needs_temperature:
        console.note("the model does not use temperature, so --temperature is ignored")
        options.temperature = None
    needed, given = provenance.needed_layers(space.attrs), _layers(options)
    if missing := [name for name in needed if name not in given]:
        flags = " ".join(f"--layer {name}=FILE" for name in missing)
        raise InputError(f"the model was trained with {listing(missing)}; pass {flags}")
    if unused := [name for name in given if name not in needed]:
        console.note(f"the model does not use {listing(unused)}, so that --layer is ignored")
    options.layer = [(name, given[name]) for name in needed]


def _layers(options: Namespace) -> dict[str, str]:
    names = [name for name, _ in options.layer or ()]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"--layer names {listing(repeated)} more than once; give each one file")
    return dict(options.layer or ())


def make_covariates(options: Namespace, console: Console, **settings: Any) -> Any:
    """The covariates of `flags.add_rasters`, or None. `settings` go to `raster_covariates`."""
    if not options.dem:
        if options.temperature or options.sea or options.layer:
            raise InputError("--temperature, --sea and --layer describe a DEM; pass --dem too")
        return None
    if layers := _layers(options):
        settings["layers"] = layers
    raster = raster_covariates(
        options.dem, options.temperature, sea=options.sea, chunks=_CHUNK, **settings
    )
    rows, columns = _shape(raster)
    console.say(f"read {Path(options.dem).name} as a DEM of {rows:,} × {columns:,} cells")
    return raster.persist() if rows * columns <= _MOST_CELLS_KEPT else raster


def _shape(raster: xr.Dataset) -> list[int]:
    return [raster.sizes[dim] for dim in grid.dimensions(raster) or ()]


def _predict(
    model: Regression, raster: xr.Dataset, options: Namespace, console: Console
) -> xr.Dataset:
    trained, days = model._model, options.days
    if trained.is_cycle and days is None and math.prod(_shape(raster)) > MOST_CELLS_FOR_ALL_DAYS:
        days = _MID_MONTHS
        console.note(
            "only the 15th of each month is written, since the DEM is large; the model holds "
            "every day, and xfpl predict --days writes others or all"
        )
    predictor = Predictor(trained, options.shapes, options.uncertainty, days, _DAYS_PER_CHUNK)
    return predictor.predict(model._targets(raster))


def _describe_fields(fields: xr.Dataset) -> list[str]:
    counts = tallies.mapped_statuses(fields)
    total, unlike = sum(counts.values()), int((fields["dissimilarity"] > 1).sum())
    cells = "cell-days" if DAY_OF_YEAR in fields.dims else "cell-seasons"
    return [
        f"{total:,} {cells} have covariates: {tallies.in_words(counts)}",
        f"{unlike / total:.0%} of them have a dissimilarity above 1, where the scores say nothing",
    ]
