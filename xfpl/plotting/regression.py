"""Covariates against the stations' values, and the coefficients of a regression."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xfpl.core.errors import InputError
from xfpl.core.seasons import DEFAULT, Seasons, SeasonSpec, with_season_dimension
from xfpl.mapping.stations import Stations
from xfpl.observations.settled import Observations
from xfpl.plotting.panels import GREY, AnyAxes, Drawn, Panels, Plots, describe, plain, set_label
from xfpl.regression.covariate_screening import screen_covariates

_MARKERS = "osD^v<>"


class RegressionPlots(Plots):
    """On the inputs and the results of a regression."""

    def covariates(
        self,
        covariates: xr.Dataset,
        *,
        var: Hashable = None,
        level: float = 0.5,
        min_obs: int = 180,
        seasons: SeasonSpec = DEFAULT,
        ax: AnyAxes = None,
    ) -> Drawn:
        """On observations: the stations' quantile at `level` against each covariate.

        Parameters
        ----------
        covariates, var, level, min_obs, seasons
            As in ``ds.fpl.screen_covariates``, whose lines are drawn.
        ax
            As in `map`. There is a panel for each covariate.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=12, years=3, cells=60)
        >>> figure = region.stations.fpl.plot.covariates(xfpl.raster_covariates(region.dem))
        """
        observed, months = Observations.settle(self._data), Seasons.parse(seasons)
        series = observed.series(var)
        training = Stations.gather(observed, series, covariates, months, min_obs)
        space, lines = training.space, with_season_dimension(screen_covariates(training, level))
        count = len(space.names)
        panels = Panels.make(count, ax, 2 if count == 4 else 3, size=(3.1, 2.7), sharey=True)
        quantiles, dots = training.quantiles(np.array([level]))[..., 0], {}
        colours = panels.choose_colours(len(months))
        for column, (axes, name) in enumerate(zip(panels.axes, space.names, strict=True)):
            for season, (label, colour) in enumerate(zip(months.labels, colours, strict=True)):
                x, marker = (
                    space.station_values[:, season, column],
                    _MARKERS[season % len(_MARKERS)],
                )
                (dots[label],) = axes.plot(x, quantiles[season], marker, c=colour, ms=3, alpha=0.7)
                line = lines.isel(covariate=column, season=season)
                if line["slope"].notnull():
                    rise = float(line["slope"]) * (np.sort(x) - x.mean()) / x.std(ddof=1)
                    axes.plot(np.sort(x), float(line["intercept"]) + rise, color=colour)
            set_label(axes.xaxis, describe(name, space.attrs[name]))
        what = "median" if level == 0.5 else f"{level:g} quantile"
        panels.label(None, describe(what, series.screened.attrs, series.variable))
        if len(dots) > 1:
            panels.legend(dots)
        return panels.drawn

    def coefficients(self, *, col: Hashable = None, ax: AnyAxes = None) -> Drawn:
        """On ``model.coefficients``, or on a cross-validation that kept them: each effect by level.

        A band spans the folds. With one level selected, the folds are drawn as box plots.

        Parameters
        ----------
        col, ax
            As in `map`. There is a panel for each covariate.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=12, years=3, cells=60)
        >>> model = region.stations.fpl.regress(xfpl.raster_covariates(region.dem))
        >>> figure = model.coefficients.fpl.plot.coefficients()
        """
        data = self._data
        values = data.get("coefficients") if isinstance(data, xr.Dataset) else data
        if values is None or "covariate" not in values.coords:
            raise InputError(
                "found no coefficients; use model.coefficients, or "
                "ds.fpl.cross_validate(..., coefficients=True)"
            )
        if "season" not in values.coords:
            values = values.assign_coords(season="")
        values = values.expand_dims(sorted({"season", "fold", "covariate"} - set(values.dims)))
        if values.sizes["covariate"] > 1:
            values = values.drop_sel(covariate="intercept", errors="ignore")
        panels = Panels.over(values, ["season", "fold", "quantile"], ax, col)
        colours = panels.choose_colours(values.sizes["season"])
        for axes, seasons in panels.each(values.transpose("season", "fold", ...)):
            axes.axhline(0, color=GREY, linewidth=0.8)
            if "quantile" not in values.dims:
                names = [plain(label) for label in values["season"].to_numpy()]
                axes.boxplot(list(seasons.to_numpy()), manage_ticks=False)
                axes.set_xticks(1 + np.arange(len(names)), names)
                continue
            for folds, colour in zip(seasons, colours, strict=True):
                band = folds.min("fold"), folds.max("fold")
                axes.fill_between(folds["quantile"], *band, color=colour, alpha=0.25, linewidth=0)
        if by_level := "quantile" in values.dims:
            panels.draw_curves(values.median("fold"), "quantile", "season")
        effect = describe("effect of one standard deviation", values.attrs)
        panels.label("probability level" if by_level else None, effect)
        return panels.drawn
