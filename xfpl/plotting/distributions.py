"""Distributions alone, and beside observations: histograms, PIT, QQ plots and the annual cycle."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xfpl.core import calendar
from xfpl.core.calendar import DAY_OF_YEAR, DAYS_PER_YEAR
from xfpl.core.checks import check_choice, check_count
from xfpl.core.errors import InputError
from xfpl.core.kernels.screening import known_quantiles
from xfpl.core.seasons import DEFAULT, Seasons, SeasonSpec
from xfpl.core.status import Status
from xfpl.core.types import Floats, UserData
from xfpl.distribution import competitors
from xfpl.distribution.estimators import estimator
from xfpl.distribution.fpl import FPL
from xfpl.distribution.options import PARAMETERS, PERCENTILES
from xfpl.geography.pairing import is_member_name
from xfpl.geography.stations import station_lonlat
from xfpl.observations.settled import Observations
from xfpl.parameters import daily, dataset, evaluation
from xfpl.plotting.panels import COLOURS, PALE, AnyAxes, Drawn, Panels, Plots, describe
from xfpl.scoring import comparison, scores
from xfpl.scoring.scores import Pairing

_MOST_CURVES = 2000
# A curve is drawn through these levels, and a mixture's percentiles are read from them.
_FINE_LEVELS = (np.arange(500) + 0.5) / 500
_CURVES = {
    "pdf": "density",
    "quantile": "probability level",
    "cdf": "probability of at most this",
    "sf": "probability of more than this",
}
# The lower level of each band of the annual cycle, and how strongly it is coloured.
_BANDS = {0.01: 0.18, 0.1: 0.25, 0.25: 0.35}
_MODEL_NAMES = {
    "fpl_quantiles": "FPL, quantiles",
    "fpl_likelihood": "FPL, likelihood",
    "fpl_starship": "FPL, starship",
    "gl": "generalised lambda",
}


class DistributionPlots(Plots):
    """On parameters, or on daily observations beside the distributions that describe them."""

    def distribution(
        self,
        kind: str = "pdf",
        *,
        hue: Hashable = None,
        label: str = "",
        col: Hashable = None,
        ax: AnyAxes = None,
    ) -> Drawn:
        """On parameters: their densities or other curves over each other, but for the far tails.

        Parameters
        ----------
        kind : {"pdf", "quantile", "cdf", "sf"}, default "pdf"
            The method of ``ds.fpl`` to draw.
        hue : str, optional
            The dimension whose curves share a panel. By default the last one that is not `col`.
        label : str, optional
            Names these curves in the legend, to tell them from others in the same `ax`.
        col, ax
            As in `map`.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure

        Examples
        --------
        >>> shapes = dict(tail_weight=[-0.5, 0, 0.5], left_shape=0.2, right_shape=[0, 0.4])
        >>> len(xr.Dataset(dict(location=8, scale=4, **shapes)).fpl.plot.distribution().axes)
        3
        """
        check_choice("kind", kind, _CURVES)
        # xarray makes a dimension of a parameter that is given as a list.
        listed = {name: f"{name} =" for name in PARAMETERS if name in self._data.dims}
        params = self._data.rename(listed) if listed else self._data
        if isinstance(params, xr.Dataset):
            params = params.assign({name: params[dim] for name, dim in listed.items()})
        five = dataset.validate_parameters(params)
        hue, col = (listed.get(str(name), name) for name in (hue, col))
        dims: list[Any] = [None, *(dim for dim in five["location"].dims if dim != col)]
        check_choice("hue", hue := hue or dims[-1], dims)
        check_count(f"the number of curves along {hue}", five.sizes.get(hue, 1), most=_MOST_CURVES)
        panels, five = Panels.over(five, [hue], ax, col), five.compute()
        curves, name = evaluation.quantile(five, _FINE_LEVELS), describe("", five["location"].attrs)
        if kind == "quantile":
            panels.draw_curves(curves, "quantile", hue, label)
            panels.label(_CURVES[kind], name)
        else:
            low, high = float(curves.min()), float(curves.max())
            x = low + (high - low) * np.linspace(-0.03, 1.03, 1000)
            panels.draw_curves(evaluation.at_values(five, kind, x), "threshold", hue, label)
            panels.label(name, _CURVES[kind])
        return panels.drawn

    def histogram(
        self,
        params: xr.Dataset | None = None,
        *,
        var: Hashable = None,
        models: Sequence[str] | None = None,
        seasons: SeasonSpec = DEFAULT,
        positive: bool | None = None,
        bins: int = 40,
        col: Hashable = None,
        ax: AnyAxes = None,
    ) -> Drawn:
        """On observations: a histogram for each station and season, with fitted densities.

        Parameters
        ----------
        params : xarray.Dataset, optional
            Parameters whose density is drawn. They set `seasons`, `positive` and the default `var`.
            If they change daily, the density is the mean over each of the four usual seasons.
        models : list of str, optional
            Models of ``ds.fpl.compare`` to fit and draw. Without `params`, ``fpl_quantiles``.
        var, seasons, positive
            As in ``ds.fpl.fit``.
        bins : int, default 40
            About how many bins. Their width is a whole number of the data's rounding steps.
        col, ax
            As in `map`.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> figure = ds.sel(station=1).fpl.plot.histogram(var="tasmin")
        """
        check_count("bins", bins, most=10_000)
        if params is None:
            series = Observations.settle(self._data).series(var, positive)
            values, dim, months = series.valid, series.dim, Seasons.parse(seasons)
            positive, models = series.positive, ["fpl_quantiles"] if models is None else models
        else:
            pairing = _pair(self._data, params, var)
            values, dim, months = pairing.values, pairing.dim, pairing.seasons
            is_temperature = values.attrs.get("units_metadata") == "temperature: on_scale"
            positive = dataset.Quantity.from_dataset(params).positive and not is_temperature
        models = comparison.validate_models(models, positive) if models else []
        panels, parts = _split_seasons(values, dim, months, [], ax, col, sharey=False)
        samples = [part.dropna(dim).to_numpy() for part in dask.compute(*parts)]
        if not any(y.size for y in samples):
            raise InputError("there are no valid values to draw; select another place")
        mixtures = [] if params is None else _find_mixtures(panels, pairing)
        edges = choose_bin_edges(np.concatenate(samples), bins)
        x, lines = np.linspace(edges[0], edges[-1], 400), dict[str, object]()
        for position, (axes, y) in enumerate(zip(panels.axes, samples, strict=True)):
            if y.size:
                axes.hist(y, edges.tolist(), density=True, color=PALE)
            densities = {"FPL": _mixture_pdf(mixtures[position][:, 0], x)} if mixtures else {}
            for name, density in (densities | _fitted_densities(y, models, positive, x)).items():
                style = [*lines, name].index(name)
                dashes = ("-", "--", ":")[style % 3]
                (lines[name],) = axes.plot(x, density, dashes, color=COLOURS[style])
        panels.label(describe("", values.attrs, values.name), "density")
        if len(lines) > 1:
            panels.legend(lines)
        return panels.drawn

    def pit(
        self,
        params: xr.Dataset,
        *,
        var: Hashable = None,
        resolution: float | None = None,
        seed: Any = 0,
        bins: int = 20,
        col: Hashable = None,
        ax: AnyAxes = None,
    ) -> Drawn:
        """On observations: a PIT histogram of all places, for each season and member.

        Parameters
        ----------
        params, var, resolution, seed
            As in ``ds.fpl.pit``.
        bins : int, default 20
            The number of bins.
        col, ax
            As in `map`. With ``col="station"``, the stations are not pooled.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> figure = ds.fpl.plot.pit(ds.fpl.fit(), resolution=0.1)
        """
        check_count("bins", bins, most=10_000)
        pairing = _pair(self._data, params, var)
        levels, edges = scores.pit(pairing, resolution, seed), np.linspace(0, 1, bins + 1)
        pooled = _find_pooled(self._data, pairing, col)
        panels, parts = _split_seasons(levels, pairing.dim, pairing.seasons, pooled, ax, col)
        counts = da.stack([da.histogram(da.asarray(x.data), edges)[0] for x in parts]).compute()
        for axes, count in zip(panels.axes, counts, strict=True):
            axes.stairs(count * bins / max(count.sum(), 1), edges, fill=True, color=COLOURS[5])
            axes.axhline(1, color="black", linewidth=1, linestyle="--")
            axes.set_xlim(0, 1)
        panels.label(describe("PIT", {}, pairing.values.name), "density")
        return panels.drawn

    def qq(
        self, params: xr.Dataset, *, var: Hashable = None, col: Hashable = None, ax: AnyAxes = None
    ) -> Drawn:
        """On observations: their percentiles against those of `params`, one curve for each place.

        Of over 2,000 places, an even selection is drawn.

        Parameters
        ----------
        params, var, col, ax
            As in `pit`.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> figure = ds.fpl.plot.qq(ds.fpl.fit())
        """
        pairing = _pair(self._data, params, var)
        values, dim, pooled = pairing.values, pairing.dim, _find_pooled(self._data, pairing, col)
        while (count := math.prod(pairing.values.sizes[name] for name in pooled)) > _MOST_CURVES:
            stride = math.ceil((count / _MOST_CURVES) ** (1 / len(pooled)))
            step = dict.fromkeys(pooled, slice(None, None, stride))
            values = values.isel(step)
            pairing = Pairing(values, pairing.params.isel(step, missing_dims="ignore"), dim)
        panels, parts = _split_seasons(values, dim, pairing.seasons, pooled, ax, col, tallness=1)
        style = {"marker": ".", "linestyle": ""} if count == 1 else {"alpha": max(count**-0.3, 0.1)}
        mixtures = _find_mixtures(panels, pairing)
        for axes, part, five in zip(panels.axes, dask.compute(*parts), mixtures, strict=True):
            observed = known_quantiles(part.to_numpy().reshape(count, -1), PERCENTILES)
            axes.plot(_mixture_percentiles(five).T, observed.T, color=COLOURS[0], lw=0.8, **style)
        limits = [limit for axes in panels.axes for limit in (*axes.get_xlim(), *axes.get_ylim())]
        span = min(limits), max(limits)
        for axes in panels.axes:
            axes.plot(span, span, color="black", linewidth=1, linestyle="--")
            axes.set(xlim=span, ylim=span, aspect="equal")
        sides = "model quantile", "observed quantile"
        panels.label(*(describe(side, values.attrs, values.name) for side in sides))
        return panels.drawn

    def cycle(
        self,
        params: xr.Dataset | None = None,
        *,
        var: Hashable = None,
        positive: bool | None = None,
        col: Hashable = None,
        ax: AnyAxes = None,
    ) -> Drawn:
        """On observations: a fan of quantiles through the year over the days, for each place.

        Parameters
        ----------
        params : xarray.Dataset, optional
            Parameters by day of the year or by season. By default the data's own annual cycle.
        var, positive, col, ax
            As in `histogram`.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=1, years=4, cells=60).stations
        >>> ds.fpl.plot.cycle().get_ylabel()
        'DTR (K)'
        """
        if params is None:  # lazily, so that too many places are refused before they are fitted
            params = self._data.chunk().fpl.fit(var, seasons=DAY_OF_YEAR, positive=positive)
        pairing = _pair(self._data, params, var)
        values, dim = pairing.values, pairing.dim
        if daily.Schedule.from_dataset(pairing.params).dim == "time":
            raise InputError(
                "the parameters are given by date, so they have no one annual cycle; "
                'pass those of ds.fpl.fit(seasons="dayofyear")'
            )
        panels = Panels.over(values, [dim], ax, col, tallness=0.65)
        days = calendar.fraction_of_year(calendar.dates(values, dim)) * DAYS_PER_YEAR + 0.5
        for axes, observed, five in panels.each(values.compute(), pairing.params.compute()):
            entries = _draw_fan(axes, five)
            strength = float(np.clip(30 / np.sqrt(observed.count() + 1), 0.15, 0.8))
            style: dict[str, Any] = {"markersize": 2, "markeredgewidth": 0, "alpha": strength}
            axes.plot(days, observed, ".", color="black", rasterized=True, zorder=1.5, **style)
            axes.margins(y=0.05 if len(panels.axes) > 1 else 0.15)  # room for the legend
        panels.label_months(describe("", values.attrs, values.name))
        panels.legend(entries)
        return panels.drawn


def _pair(data: UserData, params: xr.Dataset, var: Hashable) -> Pairing:
    """The values are repeated for each member that only the parameters have."""
    pairing = Pairing.from_observations(data, params, var, "time")
    extra = [dim for dim in daily.place_sizes(pairing.params) if dim not in pairing.values.dims]
    values = pairing.values.expand_dims({dim: pairing.params[dim].to_numpy() for dim in extra})
    return Pairing(values, pairing.params, pairing.dim)


def _find_pooled(data: Any, pairing: Pairing, col: Hashable) -> list[Hashable]:
    """The dimensions of the places. Members stay apart, since their errors could cancel."""
    places = [dim for dim in dataset.rename_clashes(data).dims if not is_member_name(dim)]
    if lonlat := station_lonlat(pairing.values):
        places = [*lonlat[0].dims, *lonlat[1].dims]
    return [dim for dim in pairing.values.dims if dim in places and dim not in (pairing.dim, col)]


def _split_seasons(
    values: Any, dim: Hashable, seasons: Seasons, pooled: list[Hashable], *where: Any, **style: Any
) -> tuple[Panels, list[xr.DataArray]]:
    """A panel for each season and for all that is not `pooled`, and its values with `dim` last."""
    membership, labels = seasons.membership(values, dim), [""] if seasons.pooled else seasons.labels
    values = values.drop_vars("season", errors="ignore").expand_dims(season=labels)
    panels = Panels.over(values, [dim, *pooled], *where, **style)
    positions = (at | {dim: membership[at["season"]]} for _, at in panels.parts)
    return panels, [values.isel(at).transpose(..., dim) for at in positions]


def _find_mixtures(panels: Panels, pairing: Pairing) -> list[Floats]:
    """For each panel, parameters on (parameter, place, day) whose even mixture describes it."""
    # Of parameters by date, only the few days that are chosen need to be computed.
    params = pairing.params if "time" in pairing.params.dims else pairing.params.compute()
    mixtures = []
    for _, at in panels.parts:
        place = {dim: position for dim, position in at.items() if dim != "season"}
        five, values = params.isel(place, missing_dims="ignore"), pairing.values.isel(place)
        mixtures.append(daily.seasonal_mixtures(five, values, pairing.dim)[at["season"]])
    return mixtures


def _mixture_pdf(five: Floats, x: Floats) -> Floats:
    """The mean density of parameters on (parameter, day), over the days that have any."""
    known = five[:, np.isfinite(five).all(axis=0)]
    return FPL(*known).pdf(x[:, None]).mean(axis=1) if known.size else np.full(x.shape, np.nan)


def _mixture_percentiles(five: Floats) -> Floats:
    """On (place, level), for parameters on (parameter, place, day)."""
    if five.shape[-1] == 1:
        return FPL(*five).quantile(PERCENTILES)
    pooled = (FPL(*place).quantile(_FINE_LEVELS[:, None]) for place in five.transpose(1, 0, 2))
    return np.vstack([known_quantiles(values.reshape(1, -1), PERCENTILES) for values in pooled])


def choose_bin_edges(values: Floats, bins: int) -> Floats:
    """The edges of about so many bins, each a whole number of rounding steps to avoid a comb."""
    distinct = np.unique(values.astype(float).round(3))
    step = np.median(np.diff(distinct)) if distinct.size > 1 else 1.0
    width = step * max(round(np.ptp(distinct) / bins / step), 1)
    return distinct[0] - step / 2 + width * np.arange((np.ptp(distinct) + step) // width + 2)


def _fitted_densities(y: Floats, models: list[str], positive: bool, x: Floats) -> dict[str, Floats]:
    ordered, counts = estimator.sort_usable(y[None], positive)
    if estimator.triage(ordered, counts, min_obs=1)[0] != Status.GOOD:
        return {}
    fits = {name: competitors.fit_model(name, ordered[0], positive) for name in models}
    return {
        _MODEL_NAMES.get(name, name.replace("_", " ")): fit.pdf(x) for name, fit in fits.items()
    }


def _draw_fan(axes: Any, params: xr.Dataset) -> dict[str, Any]:
    """Returns the entries of the legend."""

    def quantile(level: float) -> Any:
        return daily.by_day(FPL.quantile, params, daily.PLAIN_YEAR + level, "time").to_numpy()

    days, entries = np.arange(1, DAYS_PER_YEAR + 1), dict[str, Any]()
    for level, strength in _BANDS.items():
        entries[f"{100 * level:g}–{1 - level:.0%}"] = axes.fill_between(
            days, quantile(level), quantile(1 - level), color=COLOURS[0], alpha=strength, lw=0
        )
    (entries["median"],) = axes.plot(days, quantile(0.5), color=COLOURS[2], linewidth=1.8)
    return entries
