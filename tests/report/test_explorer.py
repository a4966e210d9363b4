"""What goes into the map to explore, and what is refused. These tests need no browser."""

import json
import re

import numpy as np
import pytest
import xarray as xr
from helpers import PARAMETERS, on_grid

import xfpl
from xfpl.report import explorer


def data_of(path):
    return json.loads(
        re.search(r'type="application/json">(.*?)</script>', path.read_text("utf-8"))[1]
    )


def test_a_page_that_would_be_too_large_is_thinned(tmp_path, monkeypatch):
    noise = np.random.default_rng(0).uniform(0.1, 1, (5, 200, 200))
    fields = xr.Dataset(
        {n: on_grid(v, "EPSG:4326", 5, 60, 0.01) for n, v in zip(PARAMETERS, noise, strict=True)}
    )
    monkeypatch.setattr(explorer, "MOST_DATA_BYTES", 200_000)
    fields.fpl.explore(tmp_path / "map.html")
    data = data_of(tmp_path / "map.html")
    assert 50_000 < len(json.dumps(data)) < 210_000
    assert "thinned" in data["notes"][0]


@pytest.mark.parametrize(
    ("steps", "names", "notes"),
    [
        ({"dayofyear": [200, 15]}, ["15 Jan", "19 Jul"], []),
        (
            {"time": xr.date_range("2001-02-30", periods=146, calendar="360_day")},
            ["2001-02-30", "2001-03-02"],
            ["The page holds 73 of the 146 days."],
        ),
    ],
)
def test_selected_days_with_stations(region, tmp_path, steps, names, notes):
    fields = region.truth.isel(season=0, drop=True).expand_dims(steps)
    stations = region.stations.isel(station=[0, 1])
    for selection, expected in [(fields, names), (fields.isel(dict.fromkeys(steps, -1)), None)]:
        selection.fpl.explore(tmp_path / "map.html", stations=stations)
        data = data_of(tmp_path / "map.html")
        if expected:
            assert (data["steps"]["names"][:2], data["notes"]) == (expected, notes)
        else:
            assert len(data["steps"]["names"]) == 1


def test_odd_coordinates_do_not_stop_a_page(region, tmp_path):
    stations = region.stations.isel(station=[0, 1]).copy(deep=True)
    stations["lon"].values[0], stations["alt"].values[1] = np.nan, np.nan
    fields = region.truth.assign_coords(altitude=2.0).assign(dissimilarity=3.0)
    fields.fpl.explore(tmp_path / "map.html", stations=stations)
    data = data_of(tmp_path / "map.html")
    assert data["stations"]["positions"][0][0] is data["stations"]["altitudes"][1] is None
    assert "altitude" not in data["cells"]


def test_what_cannot_be_explored_is_refused(region, tmp_path):
    fields, stations = region.truth, region.stations
    own = stations.fpl.fit(shapes="steady")
    for message, call in {
        "needs a raster": lambda: own.fpl.explore(),
        "lacks the parameters": lambda: stations.fpl.explore(),
        "also on member": lambda: fields.expand_dims(member=2).fpl.explore(),
        "no cell": lambda: fields.where(False).fpl.explore(),
        "end the name with .html": lambda: fields.fpl.explore(tmp_path / "fields.nc"),
        "as stations=": lambda: fields.fpl.explore(stations),
        "pass stations= too": lambda: fields.fpl.explore(held_out=own),
        "same seasons=": lambda: fields.fpl.explore(stations=own.isel(season=[0])),
        "lon and lat": lambda: fields.fpl.explore(stations=own.drop_vars("lon")),
        "other stations": lambda: fields.fpl.explore(
            stations=own, held_out=own.assign_coords(station=own["station"] + 100)
        ),
    }.items():
        with pytest.raises(xfpl.InputError, match=message):
            call()
    assert not list(tmp_path.iterdir())
