"""Covariates against the range, and the coefficients of a regression."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.errors import InputError, listing
from xfpl.core.seasons import with_season_dimension
from xfpl.mapping.stations import Stations
from xfpl.plotting.panels import (
    COLOURS,
    GREY,
    Drawn,
    Panels,
    by_season,
    pick_colour,
    plain,
    set_title,
    with_units,
)
from xfpl.regression import covariate_screening

_MARKERS = "osD^v<>"
_EFFECT = "effect (K per standard deviation)"


def plot_covariates(training: Stations, level: float, ax: Axes | None) -> Drawn:
    """Draw the stations' quantile against each covariate, with a line for each season."""
    schema = training.space
    panels = Panels.make(len(schema.names), ax, columns=3, size=(3.1, 2.7), sharey=True)
    lines = with_season_dimension(covariate_screening.screen_covariates(training, level))
    quantiles, dots = training.quantiles(np.array([level]))[..., 0], {}
    for column, (axes, name) in enumerate(zip(panels.axes, schema.names, strict=True)):
        for season, label in enumerate(schema.seasons.labels):
            x, colour = (
                training.space.station_values[:, season, column],
                pick_colour(season, len(quantiles)),
            )
            marker = _MARKERS[season % len(_MARKERS)]
            (dots[label],) = axes.plot(x, quantiles[season], marker, color=colour, ms=3, alpha=0.7)
            line, ends = lines.isel(covariate=column, season=season), np.array([x.min(), x.max()])
            if line["slope"].notnull():
                rise = float(line["slope"]) * (ends - x.mean()) / x.std(ddof=1)
                axes.plot(ends, float(line["intercept"]) + rise, color=colour)
        axes.set_xlabel(plain(with_units(name, dict(schema.attrs[name].items()))))
    panels.label(None, f"{'median' if level == 0.5 else f'{level:g} quantile'} of DTR (K)")
    if len(dots) > 1:
        panels.legend(dots)
    return panels.drawn


def plot_coefficients(data: xr.Dataset | xr.DataArray, ax: Axes | None) -> Drawn:
    """Draw each covariate's effect by level, or across the folds."""
    values = data.get("coefficients") if isinstance(data, xr.Dataset) else data
    if values is not None and DAY_OF_YEAR in values.dims:
        raise InputError("these coefficients change daily; select a day with .sel(dayofyear=200)")
    allowed = {"fold", "season", "quantile", "covariate"}
    if values is None or "covariate" not in values.coords or not set(values.dims) <= allowed:
        raise InputError(
            f"found no coefficients on ({listing(sorted(allowed))}); use model.coefficients, "
            "or ds.fpl.cross_validate(..., coefficients=True)"
        )
    values = values.expand_dims([dim for dim in ("fold", "covariate") if dim not in values.dims])
    if values.sizes["covariate"] > 1:
        values = values.drop_sel(covariate="intercept", errors="ignore")
    panels = Panels.make(values.sizes["covariate"], ax, 3, (3.1, 2.7), sharex=True, sharey=True)
    by_level = "quantile" in values.dims
    for axes, one in zip(panels.axes, values.transpose("covariate", ...), strict=True):
        axes.axhline(0, color=GREY, linewidth=0.8)
        lines = (_by_level if by_level else _across_folds)(axes, by_season(one))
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
