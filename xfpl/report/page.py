"""Fill the template of the report of `xfpl map`."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.seasons import Seasons, with_season_dimension
from xfpl.core.status import Status
from xfpl.core.types import Floats
from xfpl.geography import stations
from xfpl.parameters import tallies
from xfpl.parameters.daily import Schedule
from xfpl.regression.validation import OWN_FITS, ModelComparison
from xfpl.report.explorer_data import Stations, describe_map
from xfpl.report.overview import Overview
from xfpl.report.pictures import save_pictures
from xfpl.report.rendering import MOST_DATA_BYTES, Table, render_page
from xfpl.report.steps import find_days_of_seasons

_WORST_STATIONS_LISTED = 8
_MODEL_NAMES = {
    "linear": "linear model (the paper's)",
    "spatial": "spatial model",
    OWN_FITS: "stations' own fits",
}
# Base64 writes three bytes as four.
_GROWTH_IN_PAGE = 4 / 3


class Run(NamedTuple):
    """What the report tells of the command that made it."""

    command_line: str
    observations: xr.Dataset
    notes: Sequence[str]
    comment: str
    temperature: Sequence[str] | None


def write(folder: Path, run: Run, comparison: ModelComparison, fields: xr.Dataset) -> None:
    """Write report.html and its pictures."""
    overview = Overview.from_dataset(fields)
    pictures = save_pictures(folder, comparison, overview, run.comment)
    room = MOST_DATA_BYTES - _GROWTH_IN_PAGE * sum(map(len, pictures.values()))
    shown = Stations(
        comparison.params[OWN_FITS], comparison.observations, comparison.params[comparison.chosen]
    )
    training = comparison.trainers[comparison.chosen].stations
    page = render_page(
        "report.html",
        run=run,
        comparison=comparison,
        count=len(training),
        covariates=training.space.names,
        read=[
            *run.observations.attrs["history"].splitlines(),
            *describe_stations(run.observations, comparison),
        ],
        map_data=describe_map(overview, shown, max(room, MOST_DATA_BYTES / 3)),
        overview=overview,
        scores=score_table(comparison),
        worst=_worst_stations(comparison),
        shares=_share_table(overview),
        statuses=tallies.mapped_statuses(fields),
        pictures=pictures,
    )
    (folder / "report.html").write_bytes(page.encode())


def describe_stations(data: xr.Dataset, comparison: ModelComparison) -> list[str]:
    """Say how many stations and days were kept."""
    own = comparison.params[OWN_FITS]
    used, dropped = (int(own[name].sum()) for name in ("n_obs", "n_dropped"))
    return [
        f"kept {own.sizes['station']:,} of {data.sizes['station']:,} stations, with {used:,} days; "
        f"dropped {dropped:,} of their days as invalid (a range ≤ 0, or impossible)"
    ]


def score_table(comparison: ModelComparison) -> Table:
    """The mean CRPS of each model in each season."""
    rows = [
        [
            _MODEL_NAMES[row["model"].item()],
            *(f"{score:.3f}" for score in (*row.values, row.values.mean())),
        ]
        for row in comparison.mean_crps
    ]
    return [["", *Seasons.from_dataset(comparison.scores).labels, "mean"], *rows]


def _share_table(overview: Overview) -> Table:
    """The shares of the land on which the map needs care."""
    marks = {
        "without a prediction": ~overview.has_distribution,
        "flagged": overview.has_distribution & (overview.status != Status.GOOD),
        "dissimilarity above 1": overview.is_dissimilar,
    }
    steps = overview.steps.in_print
    rows = [
        [name, *(f"{layer[overview.land].mean():.1%}" for layer in layers[steps])]
        for name, layers in marks.items()
    ]
    return [["share of the land", *overview.steps.describe()["names"][steps]], *rows]


def _worst_stations(comparison: ModelComparison) -> Table:
    """The stations that lose the most CRPS against their own fit, each in its worst season."""

    names = stations.station_labels(comparison.scores, "station")
    seasons = Seasons.from_dataset(comparison.scores).labels
    models = comparison.chosen, OWN_FITS
    crps = [_by_station(comparison.scores["crps"].sel(model=model)) for model in models]
    medians = [_seasonal_medians(comparison.params[model]) for model in models]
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
    for station in np.argsort(-excess.max(axis=1), kind="stable")[:_WORST_STATIONS_LISTED]:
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


def _by_station(values: xr.DataArray) -> Floats:
    return with_season_dimension(values).transpose("station", "season").to_numpy()


def _seasonal_medians(params: xr.Dataset) -> Floats:
    """On (station, season). Of an annual cycle, the mean of the medians of a season's days."""
    if DAY_OF_YEAR not in params.dims:
        return _by_station(params["location"])
    medians = params["location"].transpose("station", DAY_OF_YEAR).to_numpy()
    membership = find_days_of_seasons(Schedule.from_dataset(params).seasons)
    return np.stack([medians[:, days].mean(axis=1) for days in membership], axis=1)
