"""What goes into the map to explore, and what is refused. These tests need no browser."""

import json
import re

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from helpers import PARAMETERS, on_grid

import xfpl
from xfpl.report import explorer, page
from xfpl.report.overview import Overview


def data_of(path):
    return json.loads(
        re.search(r'type="application/json">(.*?)</script>', path.read_text("utf-8"))[1]
    )


def test_of_a_lazy_annual_cycle_few_days_are_computed():
    computed = []

    def compute_day(block, block_id=None):
        computed.append(block_id[0])
        return block

    like = on_grid(np.ones((300, 400)), "EPSG:4326", 5, 60, 0.01)
    like = like.expand_dims(dayofyear=np.arange(1, 366))
    ones = da.ones(like.shape, chunks=(1, -1, -1))
    values = like.copy(data=ones.map_blocks(compute_day, meta=np.empty((0, 0, 0))))
    held = Overview.from_dataset(xr.Dataset(dict.fromkeys(PARAMETERS, values)))
    assert sorted(computed) == list(held.fields["dayofyear"] - 1)
    assert held.fields["location"].shape == (24, 150, 200)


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


def test_the_worst_stations_of_an_annual_cycle_get_their_seasons_median():
    location = xr.DataArray([np.arange(1.0, 366)], {"station": [1], "dayofyear": np.arange(1, 366)})
    (medians,) = page._seasonal_medians(xr.Dataset({"location": location}))
    assert medians[1:].tolist() == [(60 + 151) / 2, (152 + 243) / 2, (244 + 334) / 2]
