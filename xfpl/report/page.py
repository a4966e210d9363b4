"""The report of `xfpl map`: its tables, its pictures, and the page that holds them."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

from xfpl.core import metadata
from xfpl.core.seasons import Seasons, with_season_dimension
from xfpl.distribution.options import PARAMETERS
from xfpl.geography.stations import station_labels
from xfpl.parameters.dataset import Quantity
from xfpl.plotting.panels import Drawn
from xfpl.regression.validation import OWN_FITS, ModelComparison
from xfpl.report.explorer import describe_distributions
from xfpl.report.overview import Overview
from xfpl.report.rendering import MOST_DATA_BYTES, Run, Table, render_page, render_picture, tabulate
from xfpl.scoring.scores import Pairing

_WORST_STATIONS_LISTED = 8
_MODEL_NAMES = {
    "linear": "linear model (the paper's)",
    "spatial": "spatial model",
    OWN_FITS: "stations' own fits",
}
# Base64 writes three bytes as four.
_GROWTH_IN_PAGE = 4 / 3

_MAPS = (*PARAMETERS, "location_se", "dissimilarity")
# Earlier releases drew `extrapolated`, which must not be left among newer pictures.
PICTURES = tuple(f"{name}.png" for name in (*_MAPS, "extrapolated", "pit", "qq", "e_mu"))

# More cells than this would not show on a panel.
_MOST_CELLS_A_SIDE = 600
# No thermometer is read more coarsely, in K.
_COARSEST_STEP = 1.0


def write(
    paths: Mapping[str, Path], run: Run, comparison: ModelComparison, fields: xr.Dataset
) -> None:
    """Write report.html and its pictures."""
    plt.switch_backend("agg")
    own_fits = comparison.params[OWN_FITS]
    overview = Overview.from_parameters(fields, own_fits)
    with plt.style.context("default"):
        pictures = {name: render_picture(x, run.comment) for name, x in _draw(comparison, overview)}
    for name, picture in pictures.items():
        paths[f"{name}.png"].write_bytes(picture)
    room = MOST_DATA_BYTES - _GROWTH_IN_PAGE * sum(map(len, pictures.values()))
    shown = own_fits, comparison.observations, comparison.params[comparison.chosen]
    page = render_page(
        "report.html",
        run=run,
        comparison=comparison,
        quantity=Quantity.from_dataset(fields),
        unit=metadata.difference_label(fields["scale"]),
        kept=describe_stations(run.observations, comparison),
        map_data=describe_distributions(overview, max(room, MOST_DATA_BYTES / 3), *shown),
        overview=overview,
        scores=score_table(comparison),
        worst=_worst_stations(comparison),
        pictures=pictures,
    )
    paths["report.html"].write_bytes(page.encode())


def describe_stations(data: xr.Dataset, comparison: ModelComparison) -> list[str]:
    """Say how many stations and days were kept."""
    own = comparison.params[OWN_FITS]
    used, dropped = (int(own[name].sum()) for name in ("n_obs", "n_dropped"))
    return [
        f"kept {own.sizes['station']:,} of {data.sizes['station']:,} stations, with {used:,} days; "
        f"dropped {dropped:,} of their days as invalid (crossed, impossible or marks)"
    ]


def score_table(comparison: ModelComparison) -> Table:
    """The mean CRPS of each model in each season."""
    crps, seasons = comparison.mean_crps, Seasons.from_dataset(comparison.scores).labels
    table = pd.DataFrame(crps.values, crps["model"].values, seasons).rename(_MODEL_NAMES)
    return tabulate(table.assign(mean=table.mean(axis=1, skipna=False)), ".3f")


def _worst_stations(comparison: ModelComparison) -> Table:
    """The stations that lose the most CRPS against their own fit, each in its worst season."""
    scores = with_season_dimension(comparison.scores).transpose("model", "station", "season")
    left_out, own = (scores.sel(model=model) for model in (comparison.chosen, OWN_FITS))
    loss = (left_out["crps"] - own["crps"]).fillna(np.inf).where(own["crps"].notnull(), -np.inf)
    season = loss.argmax("season")
    columns = {"CRPS, left out": left_out["crps"], "CRPS, own fit": own["crps"]}
    table = pd.DataFrame({name: x.isel(season=season) for name, x in columns.items()})
    table["bias of the PIT"] = left_out["e_mu"].isel(season=season)
    seasons = np.array(Seasons.from_dataset(comparison.scores).labels)[season]
    table.index = station_labels(scores, "station") + pd.Index(seasons).map(", {}".format)
    worst = np.argsort(-loss.max("season").values, kind="stable")[:_WORST_STATIONS_LISTED]
    return tabulate(table.iloc[worst], "z.2f", "station, season")


def _draw(comparison: ModelComparison, overview: Overview) -> Iterator[tuple[str, Drawn]]:
    """The still maps, and then the diagnostics of the held-out stations."""
    overview = overview.thin(math.ceil(max(overview.frame.geometry.shape) / _MOST_CELLS_A_SIDE))
    steps, own_fits = overview.steps, comparison.params[OWN_FITS]
    fields = overview.fields.isel({steps.dim: steps.in_print}, missing_dims="ignore")
    if not steps.is_seasonal:
        own_fits = own_fits.sel({steps.dim: fields[steps.dim]})
    (fields,) = xr.broadcast(fields)
    yield from ((n, fields.fpl.plot.map(n, stations=own_fits)) for n in _MAPS if n in fields)

    observations, held_out = comparison.observations, comparison.params[comparison.chosen]
    step = _find_rounding_step(Pairing.from_observations(observations, held_out, None, "time"))
    yield "pit", observations.fpl.plot.pit(held_out, resolution=step)
    yield "qq", observations.fpl.plot.qq(held_out)
    bias = comparison.scores["e_mu"].sel(model=comparison.chosen)
    yield "e_mu", bias.assign_attrs(long_name="bias: the mean PIT less one half").fpl.plot.map()


def _find_rounding_step(pairing: Pairing) -> float:
    """The usual gap between distinct values at a station."""
    rows = pairing.values.transpose(..., pairing.dim).to_numpy()
    gaps = [np.diff(np.unique(row[~np.isnan(row)].round(3))) for row in rows]
    return min(float(np.median(np.concatenate([*gaps, [_COARSEST_STEP]]))), _COARSEST_STEP)
