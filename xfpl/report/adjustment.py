"""The report of `xfpl adjust`: errors on data that were left out, and the change that was kept."""

from calendar import month_abbr
from collections.abc import Mapping, Sequence
from itertools import compress, product

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot as plt

from xfpl.core.errors import listing
from xfpl.geography.stations import station_labels
from xfpl.plotting.basemap import MOST_DISSIMILARITY
from xfpl.plotting.maps import MARKED, MapPlots
from xfpl.plotting.panels import Panels
from xfpl.report.rendering import Table, render_page, render_picture, tabulate

_QUANTITIES = ("minimum", "maximum", "range")
_APPROACHES = {"before": "raw", "after": "xfpl"}


def conclude(errors: xr.Dataset | None, change: xr.Dataset | None) -> list[str]:
    """In words: what got better or worse, and whether the model's change was kept."""
    lines = [_conclude(errors, row) for row in range(len(_QUANTITIES))] if errors else []
    if change:
        lines.append(
            f"The model's change in the monthly means, from {change.start} to {change.end}, is "
            f"kept within {change['mean_error'].mean():.2f} K on average."
        )
    return lines


def _conclude(errors: xr.Dataset, row: int) -> str:
    before, after = (errors["error"].sel(approach=name)[row] for name in _APPROACHES.values())
    worse = list(compress(month_abbr[1:], _by_month(after - before) > 0))
    worse += compress(_name_places(errors), np.ravel((after - before).mean("month") > 0))
    return (
        f"The {_QUANTITIES[row]} is {'better' if after.mean() < before.mean() else 'no better'}: "
        f"on {errors.left_out} that were left out, it lies {after.mean():.2f} K from the observed "
        f"distribution, against {before.mean():.2f} K before. "
        f"Months and places that got worse: {listing(worse, 24)}."
    )


def tabulate_errors(errors: xr.Dataset) -> Table:
    """The errors of `Adjustment.validate` before and after, averaged over places and months."""
    titles = {"error": "distance", "bias": "bias", "tail_error": "1% and 99% quantiles"}
    return _tabulate(
        {
            f"{title}, {when}": errors[name].sel(approach=approach)
            for name, title in titles.items()
            for when, approach in _APPROACHES.items()
        }
    )


def tabulate_change(change: xr.Dataset) -> Table:
    """The model's change, and how well it was kept."""
    return _tabulate(
        {
            "mean change in the model": change["model"],
            "mean change, adjusted": change["adjusted"],
            "difference in monthly means": change["mean_error"],
            "difference in 5 to 95% quantiles": change["quantile_error"],
        }
    )


def render_report(
    errors: xr.Dataset | None,
    change: xr.Dataset | None,
    summary: Sequence[str],
    notes: Sequence[str],
    command: str,
    means: xr.Dataset | None,
) -> str:
    """The page. `summary` says what the result holds, and `means` are those of a mapped one."""
    plt.switch_backend("agg")
    parts: dict[str, object] = {"summary": summary, "notes": notes, "command": command}
    if errors:
        lines = {when: errors["error"].sel(approach=name) for when, name in _APPROACHES.items()}
        parts |= {"errors": tabulate_errors(errors), "errors_png": _draw(lines, "distance (K)")}
        parts["counts"] = _tabulate_counts(errors)
    if errors and errors.left_out == "stations":
        parts["stations"] = _tabulate_stations(errors)
    if means and min(means["tasmin"].shape) > 1:
        parts["map_png"] = _draw_map(means, errors)
    if change:
        lines = {name: change[name] for name in ("model", "adjusted")}
        parts |= {"changes": tabulate_change(change), "changes_png": _draw(lines, "change (K)")}
    parts["conclusion"] = conclude(errors, change)
    return render_page("adjustment.html", held_out=errors, change=change, **parts)


def _tabulate_counts(errors: xr.Dataset) -> Table:
    biases = errors["days_bias"].sel(approach=list(_APPROACHES.values()))
    yearly = (abs(days.sum("month", min_count=1)) for days in (errors["observed_days"], *biases))
    columns = np.column_stack([days.mean(errors["status"].dims) for days in yearly])
    names = [name.replace("_", " ") for name in errors["indicator"].values]
    table = pd.DataFrame(columns, names, ["observed", "error, before", "error, after"])
    return tabulate(table, ".1f", "days a year")


def _tabulate_stations(errors: xr.Dataset) -> Table:
    """The worst station comes first."""
    own = errors.sel(approach="xfpl", indicator="frost_days")
    frost = (own[name].sum("month", min_count=1) for name in ("observed_days", "days_bias"))
    columns = np.column_stack([*own["error"].mean("month"), *frost])
    heading = [*(f"{name} (K)" for name in _QUANTITIES), "frost days", "too many"]
    table = pd.DataFrame(columns, _name_places(errors), heading)
    table = table.iloc[np.argsort(-columns[:, :2].sum(axis=1))]
    return tabulate(table.dropna(subset=heading[0]), "z.1f", "station")


def _name_places(errors: xr.Dataset) -> list[str]:
    dims = [dim for dim in errors["error"].dims if dim in errors["status"].dims]
    labels = [[f"{dim} {label}" for label in station_labels(errors, dim)] for dim in dims]
    return [" ".join(names) or "the one place" for names in product(*labels)]


def _draw_map(means: xr.Dataset, errors: xr.Dataset | None) -> bytes:
    attrs = {"units": "degC", "units_metadata": "temperature: on_scale"}
    minima = means["tasmin"].assign_attrs(attrs, long_name="mean daily minimum")
    used = errors.isel(station=errors["status"].values == 0) if errors else None
    minima = minima.assign_coords({MARKED: means["dissimilarity"].variable > MOST_DISSIMILARITY})
    return render_picture(MapPlots(minima).map(stations=used, centred=False))


def _by_month(values: xr.DataArray) -> xr.DataArray:
    """The mean over the places."""
    return values.mean(set(values.dims) - {"quantity", "month"}).transpose(..., "month")


def _tabulate(rows: Mapping[str, xr.DataArray]) -> Table:
    means = [_by_month(values).mean("month").values for values in rows.values()]
    return tabulate(pd.DataFrame(means, list(rows), _QUANTITIES), "z.2f", "in K")


def _draw(lines: Mapping[str, xr.DataArray], label: str) -> bytes:
    """A panel for each quantity, with two named lines over the months: raw and adjusted."""
    coords = {"line": list(lines), "quantity": list(_QUANTITIES), "month": np.arange(1, 13)}
    curves = xr.DataArray([_by_month(values) for values in lines.values()], coords)
    panels = Panels.over(curves, ("line", "month"), None)
    panels.draw_curves(curves, "month", "line")
    panels.axes[0].set_xticks(curves["month"], [name[0] for name in month_abbr[1:]])
    panels.label("month", label)
    return render_picture(panels.drawn)
