"""The map to explore as a page of its own, for a notebook or a file."""

from __future__ import annotations

import html
from os import PathLike
from pathlib import Path

import xarray as xr

from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.errors import InputError
from xfpl.distribution.options import PARAMETERS
from xfpl.parameters.dataset import Quantity
from xfpl.plotting.maps import locate_stations
from xfpl.report.explorer_data import Stations, describe_map
from xfpl.report.overview import Overview
from xfpl.report.rendering import MOST_DATA_BYTES, render_page
from xfpl.writers import atomic

_SUFFIXES = (".html", ".htm")


class Explorer:
    """A map to explore. A notebook shows it, and `save` writes it to a file."""

    def __init__(self, page: str) -> None:
        self._page = page

    def save(self, path: str | PathLike[str]) -> None:
        """Write the map as one HTML file, which needs no other file and no network."""
        with atomic.replacing(_check_path(path)) as unfinished:
            unfinished.write_bytes(self._page.encode())

    def _repr_html_(self) -> str:
        # In a frame of its own, the page can touch neither the notebook nor another map.
        return (
            '<iframe title="A map to explore" sandbox="allow-scripts" '
            f'style="width: 100%; height: 780px; border: 0" srcdoc="{html.escape(self._page)}">'
            "</iframe>"
        )

    def __repr__(self) -> str:
        megabytes = len(self._page) / 1e6
        return f"<a map to explore, {megabytes:.1f} MB: show it in a notebook, or .save(path)>"


def explore(
    fields: xr.Dataset | xr.DataArray,
    path: str | PathLike[str] | None,
    stations: xr.Dataset | xr.DataArray | None,
    held_out: xr.Dataset | None,
) -> Explorer:
    """Make the page, and save it if there is a `path`."""
    if path is not None:
        _check_path(path)
    if stations is None and held_out is not None:
        raise InputError("held_out is shown beside the stations' own days; pass stations= too")
    overview = Overview.from_dataset(fields)
    shown = None if stations is None else _gather_stations(stations, held_out, overview)
    explorer = Explorer(
        render_page(
            "explorer.html",
            map_data=describe_map(overview, shown, MOST_DATA_BYTES),
            comment=fields.attrs.get("comment", ""),
        )
    )
    if path is not None:
        explorer.save(path)
    return explorer


def _check_path(path: str | PathLike[str]) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(
            f"path is a {type(path).__name__}; name a file, and pass stations as stations="
        )
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path} is not named like a web page; end the name with .html")
    return Path(path).expanduser()


def _gather_stations(
    stations: xr.Dataset | xr.DataArray, held_out: xr.Dataset | None, overview: Overview
) -> Stations:
    """Observations are fitted as the map is; parameters are taken for such fits."""
    if not isinstance(stations, xr.Dataset | xr.DataArray):
        raise InputError(
            f"stations is a {type(stations).__name__}; pass their observations or their parameters"
        )
    locate_stations(stations)
    if isinstance(stations, xr.Dataset) and set(PARAMETERS) <= stations.keys():
        return Stations(stations.compute(), None, held_out)
    quantity, steps = Quantity.from_dataset(overview.fields), overview.steps
    seasons = steps.schedule.seasons
    own_fits = stations.fpl.fit(
        quantity.variable if quantity.variable in getattr(stations, "data_vars", ()) else None,
        seasons=(None if seasons.pooled else seasons.months) if steps.is_seasonal else DAY_OF_YEAR,
        positive=quantity.positive,
        shapes="steady",
    )
    return Stations(own_fits.compute(), stations, held_out)
