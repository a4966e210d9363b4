"""Observations against their distributions: histograms, PIT histograms and QQ plots."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xfpl.core.checks import check_count
from xfpl.core.errors import InputError, listing
from xfpl.core.seasons import Seasons
from xfpl.core.status import Status
from xfpl.core.types import Floats
from xfpl.distribution import competitors
from xfpl.distribution.estimators import estimator
from xfpl.distribution.fpl import FPL
from xfpl.distribution.options import PERCENTILES
from xfpl.geography import stations
from xfpl.parameters import daily
from xfpl.plotting.panels import COLOURS, PALE, Drawn, Panels, set_title, with_units
from xfpl.scoring import comparison, scores
from xfpl.scoring.scores import Pairing

_MOST_CURVES = 2000
# A mixture's percentiles are read from so many quantiles of each of its distributions.
_LEVELS_PER_DAY = 500
_MODEL_NAMES = {
    "fpl_quantiles": "FPL, quantiles",
    "fpl_likelihood": "FPL, likelihood",
    "fpl_starship": "FPL, starship",
    "gl": "generalised lambda",
}


def histogram(
    values: xr.DataArray,
    dim: Hashable,
    seasons: Seasons,
    params: xr.Dataset | None,
    models: Sequence[str],
    bins: int,
    ax: Axes | None,
) -> Drawn:
    """Draw a histogram for each place and season, with the densities of `params` and `models`."""
    check_count("bins", bins, most=10_000)
    models = comparison.validate_models(models) if models else []
    places = [name for name in values.dims if name != dim]
    if len(places) > 1:
        raise InputError(f"the data are on ({listing(values.dims)}); select one cell with .sel")
    names = stations.station_labels(values, places[0]) if places else [""]
    columns = len(seasons) if 1 < len(seasons) <= 4 else 4
    panels = Panels.make(len(names) * len(seasons), ax, columns, sharex=True)
    rows = values.transpose(..., dim).to_numpy().reshape(len(names), -1)
    if np.isnan(rows).all():
        raise InputError("there are no valid values to draw; select another place")
    mixtures = [] if params is None else daily.seasonal_mixtures(params, values, dim)
    edges = choose_bin_edges(rows[~np.isnan(rows)], bins)
    x, membership = np.linspace(edges[0], edges[-1], 400), seasons.membership(values, dim)
    lines: dict[str, object] = {}
    for axes, (row, season) in zip(panels.axes, np.ndindex(len(names), len(seasons)), strict=True):
        set_title(axes, names[row], "" if seasons.pooled else seasons.labels[season])
        y = rows[row, membership[season] & ~np.isnan(rows[row])]
        if y.size:
            axes.hist(y, edges.tolist(), density=True, color=PALE)
        densities: dict[str, Callable[[Floats], Floats]] = (
            {"FPL": partial(_mixture_pdf, mixtures[season][:, row])} if mixtures else {}
        )
        for name, density in (densities | _fitted_densities(y, models)).items():
            position = list(dict.fromkeys([*lines, name])).index(name)
            dashes = ("-", "--", ":")[position % 3]
            (lines[name],) = axes.plot(x, density(x), dashes, color=COLOURS[position])
    panels.label(_axis_label(values), "density")
    if len(lines) > 1:
        panels.legend(lines)
    return panels.drawn


def pit(pairing: Pairing, resolution: float | None, seed: Any, bins: int, ax: Axes | None) -> Drawn:
    """Draw a histogram of the PIT of all places, for each season."""
    check_count("bins", bins, most=10_000)
    seasons = pairing.seasons
    panels = Panels.make(len(seasons), ax, sharex=True, sharey=True)
    levels, edges = scores.pit(pairing, resolution, seed), np.linspace(0, 1, bins + 1)
    membership = seasons.membership(levels, pairing.dim)
    chosen = (da.asarray(levels.isel({pairing.dim: days}).data) for days in membership)
    counts = da.stack([da.histogram(part, edges)[0] for part in chosen]).compute()
    for axes, label, count in zip(panels.axes, seasons.labels, counts, strict=True):
        axes.stairs(count * bins / max(count.sum(), 1), edges, fill=True, color=COLOURS[5])
        axes.axhline(1, color="black", linewidth=1, linestyle="--")
        axes.set_xlim(0, 1)
        set_title(axes, "" if seasons.pooled else label)
    panels.label("PIT", "density")
    return panels.drawn


def qq(pairing: Pairing, ax: Axes | None) -> Drawn:
    """Draw each place's percentiles against those of its distribution, for each season."""
    values, dim, seasons = pairing.values, pairing.dim, pairing.seasons
    count = values.size // values.sizes[dim]
    if count > _MOST_CURVES:
        stride = math.ceil((count / _MOST_CURVES) ** (1 / (values.ndim - 1)))
        step = {name: slice(None, None, stride) for name in values.dims if name != dim}
        thinned = pairing.params.isel(step, missing_dims="ignore")
        return qq(Pairing(values.isel(step), thinned, dim), ax)
    panels = Panels.make(len(seasons), ax, size=(2.6, 2.6), sharex=True, sharey=True)
    rows = values.transpose(..., dim).to_numpy().reshape(count, -1)
    mixtures = daily.seasonal_mixtures(pairing.params, values, dim)
    membership = seasons.membership(values, dim)
    style = {"marker": ".", "linestyle": ""} if count == 1 else {"alpha": max(count**-0.3, 0.1)}
    for season, axes in enumerate(panels.axes):
        observed = np.array([_empirical_quantiles(row) for row in rows[:, membership[season]]])
        predicted = _mixture_percentiles(mixtures[season])
        axes.plot(predicted, observed.T, color=COLOURS[0], linewidth=0.8, **style)
        set_title(axes, "" if seasons.pooled else seasons.labels[season])
    limits = [limit for axes in panels.axes for limit in (*axes.get_xlim(), *axes.get_ylim())]
    span = min(limits), max(limits)
    for axes in panels.axes:
        axes.plot(span, span, color="black", linewidth=1, linestyle="--")
        axes.set(xlim=span, ylim=span, aspect="equal")
    panels.label(*(with_units(f"{side} quantile", values.attrs) for side in ("model", "observed")))
    return panels.drawn


def _axis_label(values: xr.DataArray) -> str:
    return with_units("DTR" if values.name == "dtr" else values.name, values.attrs)


def _mixture_pdf(five: Floats, x: Floats) -> Floats:
    """The mean density of parameters on (parameter, day), over the days that have any."""
    known = five[:, np.isfinite(five).all(axis=0)]
    return FPL(*known).pdf(x[:, None]).mean(axis=1) if known.size else np.full(x.shape, np.nan)


def _mixture_percentiles(five: Floats) -> Floats:
    """On (level, place), for parameters on (parameter, place, day)."""
    if five.shape[-1] == 1:
        return FPL(*five[..., 0]).quantile(PERCENTILES[:, None])
    levels = (np.arange(_LEVELS_PER_DAY)[:, None] + 0.5) / _LEVELS_PER_DAY
    pooled = (FPL(*place).quantile(levels).ravel() for place in five.transpose(1, 0, 2))
    return np.column_stack([_empirical_quantiles(values) for values in pooled])


def choose_bin_edges(values: Floats, bins: int) -> Floats:
    """The edges of about so many bins, each a whole number of rounding steps to avoid a comb."""
    distinct = np.unique(values.astype(float).round(3))
    step = np.median(np.diff(distinct)) if distinct.size > 1 else 1.0
    width = step * max(round(np.ptp(distinct) / bins / step), 1)
    return distinct[0] - step / 2 + width * np.arange((np.ptp(distinct) + step) // width + 2)


def _fitted_densities(y: Floats, models: list[str]) -> dict[str, Callable[[Floats], Floats]]:
    ordered, counts = estimator.sort_usable(y[None], positive=True)
    if estimator.triage(ordered, counts, min_obs=1)[0] != Status.GOOD:
        return {}
    return {
        _MODEL_NAMES.get(name, name): competitors.fit_model(name, ordered[0]).pdf for name in models
    }


def _empirical_quantiles(row: Floats) -> Floats:
    return np.nan * PERCENTILES if np.isnan(row).all() else np.nanquantile(row, PERCENTILES)
