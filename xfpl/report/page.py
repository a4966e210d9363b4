"""The report of `xfpl map`: its tables, its pictures, and the page that holds them."""

import gc
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from xfpl.core import metadata
from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.seasons import Seasons, with_season_dimension
from xfpl.core.types import Floats
from xfpl.distribution.options import PARAMETERS
from xfpl.geography import stations
from xfpl.parameters.daily import Schedule
from xfpl.parameters.dataset import Quantity
from xfpl.plotting.panels import Drawn, set_text
from xfpl.regression.validation import OWN_FITS, ModelComparison
from xfpl.report.explorer import ShownStations, describe_distributions
from xfpl.report.overview import Overview, find_days_of_seasons
from xfpl.report.rendering import MOST_DATA_BYTES, Run, Table, render_page, render_picture, tabulate
from xfpl.scoring.scores import Pairing

_WORST_STATIONS_LISTED = 8
_COMPARED = "CRPS, left out", "CRPS, own fit", "median, left out", "median, own fit"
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
# In inches: around the panels, between them, and the width of the colour key.
_MARGIN, _GAP, _KEY_WIDTH = 1.0, 0.4, 0.16
# Until they are arranged, panels leave wide margins within their figure.
_ENLARGEMENT = 1.25
# No thermometer is read more coarsely, in K.
_COARSEST_STEP = 1.0


def write(
    paths: Mapping[str, Path], run: Run, comparison: ModelComparison, fields: xr.Dataset
) -> None:
    """Write report.html and its pictures."""
    overview = Overview.from_parameters(fields, comparison.params[OWN_FITS])
    pictures = _save_pictures(paths, comparison, overview, run.comment)
    room = MOST_DATA_BYTES - _GROWTH_IN_PAGE * sum(map(len, pictures.values()))
    shown = ShownStations(
        comparison.params[OWN_FITS], comparison.observations, comparison.params[comparison.chosen]
    )
    page = render_page(
        "report.html",
        run=run,
        comparison=comparison,
        quantity=Quantity.from_dataset(fields),
        unit=metadata.difference_label(fields["scale"]),
        count=comparison.trained.sizes["station"],
        covariates=comparison.trained["input"].values.tolist(),
        kept=describe_stations(run.observations, comparison),
        map_data=describe_distributions(overview, shown, max(room, MOST_DATA_BYTES / 3)),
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
    names = stations.station_labels(comparison.scores, "station")
    seasons = Seasons.from_dataset(comparison.scores).labels
    models = comparison.chosen, OWN_FITS
    crps = [_by_station(comparison.scores["crps"].sel(model=model)) for model in models]
    medians = [_seasonal_medians(comparison.params[model]) for model in models]
    excess = np.where(np.isnan(crps[1]), -np.inf, np.nan_to_num(crps[0] - crps[1], nan=np.inf))
    rows = [["station", "season", *_COMPARED]]
    for station in np.argsort(-excess.max(axis=1), kind="stable")[:_WORST_STATIONS_LISTED]:
        season = excess[station].argmax()
        numbers = (table[station, season] for table in (*crps, *medians))
        cells = ["none" if np.isnan(number) else f"{number:.2f}" for number in numbers]
        rows.append([names[station], seasons[season], *cells])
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


def _save_pictures(
    paths: Mapping[str, Path], comparison: ModelComparison, overview: Overview, comment: str
) -> dict[str, bytes]:
    """Write each picture as a PNG, and return them by name."""
    plt.switch_backend("agg")
    pictures = {}
    # A user's own settings of matplotlib could break the fixed margins.
    with plt.style.context("default"):
        for name, drawn in _draw(comparison, overview):
            pictures[name] = render_picture(_arrange(drawn, comment))
            paths[f"{name}.png"].write_bytes(pictures[name])
            del drawn
            gc.collect(generation=1)  # the parts of a figure refer to each other, and so stay
    return pictures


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
    yield "e_mu", comparison.scores.sel(model=comparison.chosen).fpl.plot.stations("e_mu")


def _arrange(drawn: Drawn, comment: str) -> Figure:
    """Give the panels fixed margins. Matplotlib would spend most of its time on measuring ticks."""
    figure: Any = drawn.figure
    places = {axes: place for axes in figure.axes if (place := axes.get_subplotspec())}
    first = next(iter(places))
    rows, columns, _, _ = places[first].get_geometry()
    panel = _ENLARGEMENT * figure.get_size_inches() * first.get_position().size
    pitch = panel + _GAP
    whole = pitch * (columns, rows) - _GAP
    size = whole + _MARGIN * np.array([2.5, 2])  # the key and its label are on the right
    figure.set(layout_engine="none", size_inches=size)
    for axes in figure.axes:
        if place := places.get(axes):
            corner, extent = pitch * (place.colspan.start, rows - place.rowspan.stop), panel
        else:  # the colour key
            axes.set_box_aspect(None)
            corner, extent = (whole[0] + _GAP / 2, 0.1 * whole[1]), (_KEY_WIDTH, 0.8 * whole[1])
        axes.set_position((*np.add(corner, _MARGIN) / size, *extent / size))
    if comment:
        title = figure.suptitle("", y=1 - 0.45 * _MARGIN / size[1], size="small", style="italic")
        set_text(title, comment)
    return figure


def _find_rounding_step(pairing: Pairing) -> float:
    """The usual gap between distinct values at a station."""
    rows = pairing.values.transpose(..., pairing.dim).to_numpy()
    gaps = [np.diff(np.unique(row[~np.isnan(row)].round(3))) for row in rows]
    return min(float(np.median(np.concatenate([*gaps, [_COARSEST_STEP]]))), _COARSEST_STEP)
