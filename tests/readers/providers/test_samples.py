"""Invented rows in the layouts that weather services deliver. expected.json has the values."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xfpl

FOLDER = Path(__file__).parent / "samples"
CASES = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
# The only samples that may give a warning.
WARNINGS = {"midas_12_and_24_hour_rows": "rows that cover 12 hours are dropped"}


def read(name, **changes):
    case = CASES[name]
    options = case["kwargs"] | changes
    if "stations" in options:
        options["stations"] = FOLDER / options["stations"]
    paths = [FOLDER / name for name in case["files"]]
    if name not in WARNINGS or "day_starts" in changes:
        return xfpl.open_observations(paths, **options)
    with pytest.warns(xfpl.XfplWarning, match=WARNINGS[name]):
        return xfpl.open_observations(paths, **options)


def check(station, expected):
    days = pd.date_range(expected["first_day"], periods=len(expected["tasmin"]))
    for name in ("tasmin", "tasmax"):
        found = station[name].reindex(time=days).values
        if "F" in station[name].attrs["units"]:
            found = (found - 32) / 1.8
        np.testing.assert_allclose(found, np.array(expected[name], float), atol=1e-3)
    for name in {"lon", "lat", "alt"} & set(expected):
        assert float(station[name]) == pytest.approx(expected[name], abs=1e-3)


@pytest.mark.parametrize("name", [name for name in CASES if "error" not in CASES[name]])
def test_values_and_places(name):
    case, ds = CASES[name], read(name)
    if isinstance(case["stations"], int):
        assert ds.sizes["station"] == case["stations"]
        check(ds.isel(station=0), case)
    else:
        assert sorted(map(str, ds["station"].values)) == sorted(case["stations"])
        check(ds.sel(station=case["stations"][0]), case)
    for station, expected in case.get("others", {}).items():
        check(ds.sel(station=station), expected)


@pytest.mark.parametrize("name", [name for name in CASES if "error" in CASES[name]])
def test_an_ambiguous_file_gets_a_message_with_its_cause(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error", xfpl.XfplWarning)
        with pytest.raises((xfpl.InputError, xfpl.XfplWarning), match=CASES[name]["mentions"]):
            read(name)


@pytest.mark.parametrize(
    "name",
    [
        "midas_12_and_24_hour_rows",
        "hko_valueless_29_february",
        "eccc_same_name",
        "aemet_year_month_day_in_spanish",
    ],
)
def test_a_providers_files_need_no_options(name):
    check(read(name, units=None, variables=None).isel(station=0), CASES[name])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("kma_headings_in_cp949", {"encoding": "cp949"}),
        ("kma_headings_in_cp949", {"encoding": "cp949", "variables": None}),
        (
            "climpact_headerless",
            {"variables": {"year": 1, "month": 2, "day": 3, "tasmax": 5, "tasmin": 6}},
        ),
    ],
)
def test_the_option_that_a_message_names_lets_the_file_in(name, options):
    check(read(name, **options).isel(station=0), CASES[name]["once_named"])


def test_halves_of_days_agree_with_whole_days():
    name = "midas_12_and_24_hour_rows"
    found = read(name, day_starts=9)
    check(found.isel(station=0), CASES[name] | {"first_day": "1995-03-09"})
    assert "equal duplicate values merged: 4" in found.attrs["history"]


def test_nights_alone_make_no_days():
    with pytest.raises(xfpl.InputError, match="every row covers 12 hours"):
        read("midas_only_night_halves", day_starts=9)


def test_an_identifier_in_two_columns_is_found_in_a_list_that_has_dates(tmp_path):
    listed = tmp_path / "history.csv"
    listed.write_text(
        "USAF,WBAN,STATION NAME,LAT,LON,ELEV(M),BEGIN,END\n"
        "019870,99999,A,+61.500,-007.250,+0088.0,19480101,20200825\n"
        "019870,00001,B,,,,19480101,20200825\n"
    )
    series = FOLDER / CASES["gsod_op_fixed_width"]["files"][0]
    found = xfpl.open_observations([series, listed]).sel(station="01987099999")
    assert [found[name].item() for name in ("lon", "lat", "alt")] == [-7.25, 61.5, 88]
