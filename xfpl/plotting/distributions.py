"""Observations against their distributions: histograms, PIT histograms and QQ plots."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xfpl.core.checks import check_count
from xfpl.core.errors import InputError
from xfpl.core.seasons import DEFAULT, Seasons, SeasonSpec
from xfpl.core.status import Status
from xfpl.core.types import Floats
from xfpl.distribution import competitors
from xfpl.distribution.estimators import estimator
from xfpl.distribution.fpl import FPL
from xfpl.distribution.options import PERCENTILES
from xfpl.observations.settled import Observations
from xfpl.parameters import daily
from xfpl.plotting.panels import (
    COLOURS,
    PALE,
    Drawn,
    Panels,
    Plots,
    by_place,
    label_values,
    set_title,
    with_units,
)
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


class DistributionPlots(Plots):
    """On daily observations, beside the distributions that describe them."""

    def histogram(
        self,
        params: xr.Dataset | None = None,
        *,
        models: Sequence[str] | None = None,
        seasons: SeasonSpec = DEFAULT,
        bins: int = 40,
        ax: Axes | None = None,
    ) -> Drawn:
        """On observations: a histogram for each station and season, with fitted densities.

        Parameters
        ----------
        params : xarray.Dataset, optional
            Parameters whose density is drawn. Their seasons take the place of `seasons`. If they
            change daily, the density is the mean over each of the four usual seasons.
        models : list of str, optional
            Models of ``ds.fpl.compare`` to fit and draw. Without `params`, ``fpl_quantiles``.
        seasons
            As in ``ds.fpl.fit``.
        bins : int, default 40
            About how many bins. Their width is a whole number of the data's rounding steps.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if there is one panel.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes if there is one panel, and otherwise the Figure.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> figure = ds.sel(station=1).fpl.plot.histogram()
        """
        check_count("bins", bins, most=10_000)
        if params is None:
            series, months = Observations.settle(self._data).series(), Seasons.parse(seasons)
            values, dim = series.valid, series.dim
            models = ["fpl_quantiles"] if models is None else models
        else:
            pairing = Pairing.from_observations(self._data, params, None, "time")
            values, dim, months, params = (
                pairing.values,
                pairing.dim,
                pairing.seasons,
                pairing.params,
            )
        models = comparison.validate_models(models) if models else []
        names = [name for name, _ in by_place(values, [dim], ax)]
        columns = len(months) if 1 < len(months) <= 4 else 4
        panels = Panels.make(len(names) * len(months), ax, columns, sharex=True)
        rows = values.transpose(..., dim).to_numpy().reshape(len(names), -1)
        if np.isnan(rows).all():
            raise InputError("there are no valid values to draw; select another place")
        mixtures = [] if params is None else daily.seasonal_mixtures(params, values, dim)
        edges = choose_bin_edges(rows[~np.isnan(rows)], bins)
        x, membership = np.linspace(edges[0], edges[-1], 400), months.membership(values, dim)
        lines: dict[str, object] = {}
        for position, axes in enumerate(panels.axes):
            row, season = divmod(position, len(months))
            set_title(axes, names[row], "" if months.pooled else months.labels[season])
            y = rows[row, membership[season] & ~np.isnan(rows[row])]
            if y.size:
                axes.hist(y, edges.tolist(), density=True, color=PALE)
            densities = {"FPL": _mixture_pdf(mixtures[season][:, row], x)} if mixtures else {}
            for name, density in (densities | _fitted_densities(y, models, x)).items():
                style = list(lines).index(name) if name in lines else len(lines)
                dashes = ("-", "--", ":")[style % 3]
                (lines[name],) = axes.plot(x, density, dashes, color=COLOURS[style])
        panels.label(label_values(values), "density")
        if len(lines) > 1:
            panels.legend(lines)
        return panels.drawn

    def pit(
        self,
        params: xr.Dataset,
        *,
        resolution: float | None = None,
        seed: Any = 0,
        bins: int = 20,
        ax: Axes | None = None,
    ) -> Drawn:
        """On observations: a PIT histogram of all places for each season.

        Parameters
        ----------
        params, resolution, seed
            As in ``ds.fpl.pit``.
        bins : int, default 20
            The number of bins.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if there is one panel.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes if there is one panel, and otherwise the Figure.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> figure = ds.fpl.plot.pit(ds.fpl.fit(), resolution=0.1)
        """
        check_count("bins", bins, most=10_000)
        pairing = Pairing.from_observations(self._data, params, None, "time")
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

    def qq(self, params: xr.Dataset, *, ax: Axes | None = None) -> Drawn:
        """On observations: their percentiles against those of `params`, one curve for each place.

        Of over 2,000 places, an even selection is drawn.

        Parameters
        ----------
        params : xarray.Dataset
            As in ``ds.fpl.crps``.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if there is one panel.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes if there is one panel, and otherwise the Figure.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> figure = ds.fpl.plot.qq(ds.fpl.fit())
        """
        pairing = Pairing.from_observations(self._data, params, None, "time")
        values, params, dim, seasons = pairing.values, pairing.params, pairing.dim, pairing.seasons
        while (count := values.size // values.sizes[dim]) > _MOST_CURVES:
            stride = math.ceil((count / _MOST_CURVES) ** (1 / (values.ndim - 1)))
            step = {name: slice(None, None, stride) for name in values.dims if name != dim}
            values, params = values.isel(step), params.isel(step, missing_dims="ignore")
        panels = Panels.make(len(seasons), ax, size=(2.6, 2.6), sharex=True, sharey=True)
        rows = values.transpose(..., dim).to_numpy().reshape(count, -1)
        mixtures = daily.seasonal_mixtures(params, values, dim)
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
        panels.label(
            *(with_units(f"{side} quantile", values.attrs) for side in ("model", "observed"))
        )
        return panels.drawn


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


def _fitted_densities(y: Floats, models: list[str], x: Floats) -> dict[str, Floats]:
    ordered, counts = estimator.sort_usable(y[None], positive=True)
    if estimator.triage(ordered, counts, min_obs=1)[0] != Status.GOOD:
        return {}
    fits = {name: competitors.fit_model(name, ordered[0]) for name in models}
    return {_MODEL_NAMES.get(name, name): fit.pdf(x) for name, fit in fits.items()}


def _empirical_quantiles(row: Floats) -> Floats:
    return np.nan * PERCENTILES if np.isnan(row).all() else np.nanquantile(row, PERCENTILES)
