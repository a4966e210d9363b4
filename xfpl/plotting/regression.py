"""Covariates against the range, and the coefficients of a regression."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.errors import InputError, listing
from xfpl.core.seasons import DEFAULT, Seasons, SeasonSpec, with_season_dimension
from xfpl.mapping.stations import Stations
from xfpl.observations.settled import Observations
from xfpl.plotting.panels import (
    COLOURS,
    GREY,
    Drawn,
    Panels,
    Plots,
    by_step,
    pick_colour,
    plain,
    set_text,
    set_title,
    with_units,
)
from xfpl.regression import covariate_screening

_MARKERS = "osD^v<>"
_EFFECT = "effect (K per standard deviation)"


class RegressionPlots(Plots):
    """On the inputs and the results of a regression."""

    def covariates(
        self,
        covariates: xr.Dataset,
        *,
        level: float = 0.5,
        min_obs: int = 180,
        seasons: SeasonSpec = DEFAULT,
        ax: Axes | None = None,
    ) -> Drawn:
        """On observations: the stations' quantile at `level` against each covariate.

        Parameters
        ----------
        covariates, level, min_obs, seasons
            As in ``ds.fpl.screen_covariates``, whose lines are drawn.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if there is one panel.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes if there is one panel, and otherwise the Figure.

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=12, years=3, cells=60)
        >>> figure = region.stations.fpl.plot.covariates(xfpl.raster_covariates(region.dem))
        """
        observed, months = Observations.settle(self._data), Seasons.parse(seasons)
        training = Stations.gather(observed, observed.series(), covariates, months, min_obs)
        space = training.space
        panels = Panels.make(len(space.names), ax, columns=3, size=(3.1, 2.7), sharey=True)
        lines = with_season_dimension(covariate_screening.screen_covariates(training, level))
        quantiles, dots = training.quantiles(np.array([level]))[..., 0], {}
        for column, (axes, name) in enumerate(zip(panels.axes, space.names, strict=True)):
            for season, label in enumerate(space.seasons.labels):
                x = space.station_values[:, season, column]
                colour = pick_colour(season, len(quantiles))
                marker = _MARKERS[season % len(_MARKERS)]
                (dots[label],) = axes.plot(
                    x, quantiles[season], marker, color=colour, ms=3, alpha=0.7
                )
                line, ends = (
                    lines.isel(covariate=column, season=season),
                    np.array([x.min(), x.max()]),
                )
                if line["slope"].notnull():
                    rise = float(line["slope"]) * (ends - x.mean()) / x.std(ddof=1)
                    axes.plot(ends, float(line["intercept"]) + rise, color=colour)
            set_text(axes.xaxis.label, with_units(name, space.attrs[name]))
        panels.label(None, f"{'median' if level == 0.5 else f'{level:g} quantile'} of DTR (K)")
        if len(dots) > 1:
            panels.legend(dots)
        return panels.drawn

    def coefficients(self, *, ax: Axes | None = None) -> Drawn:
        """On ``model.coefficients``, or on a cross-validation that kept them: each effect by level.

        A band spans the folds. With one level selected, the folds are drawn as box plots.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw, if there is one panel.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes if there is one panel, and otherwise the Figure.

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=12, years=3, cells=60)
        >>> model = region.stations.fpl.regress(xfpl.raster_covariates(region.dem))
        >>> figure = model.coefficients.fpl.plot.coefficients()
        """
        data = self._data
        values = data.get("coefficients") if isinstance(data, xr.Dataset) else data
        if values is not None and DAY_OF_YEAR in values.dims:
            raise InputError(
                "these coefficients change daily; select a day with .sel(dayofyear=200)"
            )
        allowed = {"fold", "season", "quantile", "covariate"}
        if values is None or "covariate" not in values.coords or not set(values.dims) <= allowed:
            raise InputError(
                f"found no coefficients on ({listing(sorted(allowed))}); use model.coefficients, "
                "or ds.fpl.cross_validate(..., coefficients=True)"
            )
        values = values.expand_dims(
            [dim for dim in ("fold", "covariate") if dim not in values.dims]
        )
        if values.sizes["covariate"] > 1:
            values = values.drop_sel(covariate="intercept", errors="ignore")
        panels = Panels.make(values.sizes["covariate"], ax, 3, (3.1, 2.7), sharex=True, sharey=True)
        by_level = "quantile" in values.dims
        for axes, one in zip(panels.axes, values.transpose("covariate", ...), strict=True):
            axes.axhline(0, color=GREY, linewidth=0.8)
            lines = (_by_level if by_level else _across_folds)(axes, by_step(one))
            set_title(axes, one["covariate"].item())
        panels.label(
            "quantile level" if by_level else None, _EFFECT if len(panels.axes) == 1 else "K per SD"
        )
        if len(lines) > 1:
            panels.legend(lines)
        return panels.drawn


def _by_level(axes: Axes, seasons: dict[str, xr.DataArray]) -> dict[str, object]:
    """The median over the folds, within a band that spans them."""
    lines: dict[str, object] = {}
    for position, (label, values) in enumerate(seasons.items()):
        colour, levels = pick_colour(position, len(seasons)), values["quantile"]
        if values.sizes["fold"] > 1:
            band = values.min("fold"), values.max("fold")
            axes.fill_between(levels, *band, color=colour, alpha=0.25, linewidth=0)
        (lines[label],) = axes.plot(levels, values.median("fold"), color=colour)
    return lines


def _across_folds(axes: Axes, seasons: dict[str, xr.DataArray]) -> dict[str, object]:
    samples, positions = [values.to_numpy() for values in seasons.values()], range(len(seasons))
    axes.boxplot(
        samples, positions=positions, manage_ticks=False, medianprops={"color": COLOURS[2]}
    )
    axes.set_xticks(positions, [plain(label) for label in seasons])
    return {}
