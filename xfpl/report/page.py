"""Fill the template of report.html. It escapes all text, and needs no other file."""

import base64
import io
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
import xarray as xr
from PIL import Image

from xfpl._version import __version__
from xfpl.core import metadata
from xfpl.core.seasons import Seasons, with_season_dimension
from xfpl.geography import stations
from xfpl.parameters import tallies
from xfpl.regression.model_choice import OWN_FITS, ModelComparison
from xfpl.report import pictures

Table = list[list[str]]

_WORST = 8
_ROWS = {
    "linear": "linear model (the paper's)",
    "spatial": "spatial model",
    OWN_FITS: "stations' own fits",
}


class Run(NamedTuple):
    command_line: str
    observations: xr.Dataset
    notes: Sequence[str]
    comment: str
    temperature: Sequence[str] | None


def write(folder: Path, run: Run, comparison: ModelComparison, fields: xr.Dataset) -> None:
    pictures.save(folder, comparison, fields, run.comment)
    text = resources.files(__package__).joinpath("templates", "report.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        text
    )
    trainer, shares = comparison.trainers[comparison.chosen], tallies.shares(fields)
    page = template.render(
        run=run,
        comparison=comparison,
        count=len(trainer.training),
        covariates=trainer.training.schema.names,
        read=[
            *run.observations.attrs["history"].splitlines(),
            *describe_stations(run.observations, comparison),
        ],
        scores=score_table(comparison),
        worst=_worst_stations(comparison),
        flags=[
            ["share of the mapped land", *shares["flagged"]],
            *([name, *(f"{share:.1%}" for share in row.values())] for name, row in shares.items()),
        ],
        statuses=tallies.mapped_statuses(fields),
        images={path.stem: _embedded(path) for path in folder.glob("*.png")},
        version=__version__,
        reference=metadata.REFERENCE,
    )
    (folder / "report.html").write_text(page, "utf-8", errors="replace")


def _embedded(path: Path) -> str:
    """In 256 colours, which keeps the page small enough to send by mail."""
    with Image.open(path) as image, io.BytesIO() as buffer:
        image.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(buffer, "PNG")
        return base64.b64encode(buffer.getvalue()).decode()


def describe_stations(data: xr.Dataset, comparison: ModelComparison) -> list[str]:
    own = comparison.params[OWN_FITS]
    used, dropped = (int(own[name].sum()) for name in ("n_obs", "n_dropped"))
    return [
        f"kept {own.sizes['station']:,} of {data.sizes['station']:,} stations, with {used:,} days; "
        f"dropped {dropped:,} of their days as invalid (a range ≤ 0, or impossible)"
    ]


def score_table(comparison: ModelComparison) -> Table:
    rows = [
        [
            _ROWS[row["model"].item()],
            *(f"{score:.3f}" for score in (*row.values, row.values.mean())),
        ]
        for row in comparison.mean_crps
    ]
    return [["", *Seasons.from_dataset(comparison.scores).labels, "mean"], *rows]


def _worst_stations(comparison: ModelComparison) -> Table:
    """Those that lose the most CRPS against their own fit, each in its worst season."""

    def of(data: xr.DataArray) -> np.ndarray:
        return with_season_dimension(data).transpose("station", "season").to_numpy()

    names, seasons = (
        stations.station_labels(comparison.scores, "station"),
        Seasons.from_dataset(comparison.scores).labels,
    )
    models = comparison.chosen, OWN_FITS
    crps = [of(comparison.scores["crps"].sel(model=model)) for model in models]
    medians = [of(comparison.params[model]["location"]) for model in models]
    excess = np.where(np.isnan(crps[1]), -np.inf, np.nan_to_num(crps[0] - crps[1], nan=np.inf))
    rows = [
        [
            "station",
            "season",
            "CRPS, held out",
            "CRPS, own fit",
            "median, held out",
            "median, own fit",
        ]
    ]
    for station in np.argsort(-excess.max(axis=1), kind="stable")[:_WORST]:
        season = excess[station].argmax()
        numbers = (table[station, season] for table in (*crps, *medians))
        rows.append(
            [
                names[station],
                seasons[season],
                *("none" if np.isnan(n) else f"{n:.2f}" for n in numbers),
            ]
        )
    return rows
