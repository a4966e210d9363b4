"""Mix-ups of a model's runs are named, and runs that belong together pass without a word."""

import numpy as np
import pytest
import xarray as xr
from helpers import nothing_computed

import xfpl
from xfpl.geography import runs


def days(first=1981, **attrs):
    time = xr.date_range(str(first), periods=400)
    values = {"tasmin": (np.full(400, 275.0), "K"), "tasmax": (np.full(400, 9.0), "degC")}
    data = {name: ("time", v, {"units": unit}) for name, (v, unit) in values.items()}
    return xr.Dataset(data, {"time": time}, attrs)


def identity(data):
    return runs.identify(runs.settle_run(data, "historical"))


def sites(lon, lat):
    return xr.DataArray([True] * len(lon), {"lon": ("site", lon), "lat": ("site", lat)}, "site")


def test_a_run_of_another_model_is_named():
    regional = identity(days(model_id="RCA4", driving_model_id="MPI-ESM-LR"))
    assert regional == {"model": "RCA4", "driving_model": "MPI-ESM-LR"}
    runs.check_same_model(regional, identity(days(source_id="rca4")))
    runs.check_same_model(regional, identity(days()))
    with pytest.warns(xfpl.XfplWarning, match="driving model.*EC-EARTH.*MPI-ESM-LR"):
        runs.check_same_model(regional, regional | {"driving_model": "EC-EARTH"})


def test_the_labels_of_an_ensemble_overrule_the_attributes_of_its_first_file():
    ensemble = days(source_id="A").expand_dims(source_id=["A", "B"])
    runs.check_same_model(identity(ensemble), identity(ensemble.sel(source_id="B")))
    with pytest.warns(xfpl.XfplWarning, match="is B, and that of the historical run A"):
        runs.check_same_model(*(identity(ensemble.sel(source_id=name)) for name in "AB"))


def test_a_historical_run_needs_one_observed_year():
    run = runs.settle_run(days(2071), "historical")
    runs.check_years((2050, 2071), run)
    with pytest.warns(xfpl.XfplWarning, match="2071–2072.*1981–2010"):
        runs.check_years((1981, 2010), run)


@pytest.mark.parametrize("shape", ["scalar", "one cell", "stations"])
def test_series_from_another_continent_are_named(shape):
    model = {
        "scalar": days().assign_coords(lon=260.0, lat=40.0),
        "one cell": days().expand_dims(lon=[260.0], lat=[40.0]),
        "stations": days().expand_dims(site=2).assign_coords(sites([260, 150], [40, -30]).coords),
    }[shape]
    runs.check_nearby(sites([-101, np.nan], [41, np.nan]), model)
    runs.check_nearby(xr.DataArray([True], dims="site"), model)
    with pytest.warns(xfpl.XfplWarning, match=r"1 of 2 places lie up to 8,0\d\d km"):
        runs.check_nearby(sites([-101, 0], [41, 40]), model)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ([1, 2], ["2", "1"]),
        (["a", "b"], [b"b", b"a"]),
        (["a", "b"], ["B", "A"]),
        ([1, 2], [2.0, 1]),
    ],
)
def test_members_pair_whatever_the_type_of_their_labels(before, after):
    trained = xr.Dataset({"x": ("member", [0.0, 4])}, {"member": before})
    model = days().expand_dims(member=after)
    found = runs.of_members(trained, ["member"], model)
    assert found["x"].values.tolist() == [4, 0]
    assert found.indexes["member"].equals(model.indexes["member"])
    assert runs.of_members(trained, ["member"], model.isel(member=0))["x"].item() == 4


def test_the_mean_never_stands_in_silently():
    trained = xr.Dataset({"x": ("member", [0.0, 4])}, {"member": ["r1", "r2"]})
    with pytest.warns(xfpl.XfplWarning, match="member r3, so the mean of all 2"):
        found = runs.of_members(trained, ["member"], days().expand_dims(member=["r3", "r2"]))
    assert found["x"].values.tolist() == [2, 4]
    for model in (days(), days().expand_dims(realization=["r1", "r2"])):
        with pytest.warns(xfpl.XfplWarning, match="the simulation, so the mean"):
            assert runs.of_members(trained, ["member"], model)["x"].item() == 2
    assert runs.of_members(trained, ["member"], days().expand_dims(member=2)).equals(trained)


@pytest.mark.parametrize(("value", "fault"), [(290, "above the maximum"), (100, "impossible")])
def test_faulty_days_are_counted_and_left_as_they_are(value, fault):
    data = days()
    runs.watch_days(runs.settle_run(data, "historical"))
    data["tasmin"][:3] = value
    with pytest.warns(xfpl.XfplWarning, match=f"3 days of historical.*{fault}"):
        xr.testing.assert_identical(runs.watch_days(runs.settle_run(data, "historical")).data, data)
    with nothing_computed():
        lazy = runs.watch_days(runs.settle_run(data.chunk(time=90), "historical"))
    with pytest.warns(xfpl.XfplWarning, match=f"some days of historical.*{fault}"):
        lazy.days().compute()
