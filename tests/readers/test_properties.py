"""A known table comes back from any dialect, and damage never gives a wrong one."""

import csv
import io
import re
import warnings

import made_up
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from made_up import assert_places, assert_values, write

from xfpl.core.errors import InputError, XfplWarning
from xfpl.readers.open_observations import open_observations

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
DATES = [
    *["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y"],
    *["%B %d, %Y", "%a %d %b %Y", "%Y-%m-%dT12:00:00Z", "%m/%d/%Y 12:00 AM"],
]
DIALECTS = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(ENCODINGS),
        "separator": st.sampled_from(",;\t|"),
        "decimal": st.sampled_from(".,"),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "case": st.sampled_from([str.lower, str.upper, str.title]),
        "pad": st.sampled_from(["", " "]),
        "title": st.sampled_from([[], [["Daily data 2020"], []], [["Exported", "2021-01-01"]]]),
        "gap": st.sampled_from([[], [[]], [["", "", ""]]]),
        "mark": st.sampled_from(["", "NA", "NaN", "-9999", "-99.9", "null"]),
        "date": st.sampled_from(DATES),
    }
)


@st.composite
def observations(draw):
    names = st.sampled_from(["007", "0420", "18700", "Blåfjell", "St. Anne, N", "=1+1", "<b>"])
    stations = sorted(draw(st.lists(names, min_size=1, max_size=3, unique=True)))
    start = draw(st.dates(np.datetime64("1850-01-01").item(), np.datetime64("2100-01-01").item()))
    seed = draw(st.integers(0, 99))
    # Two weeks have a day above 12, which tells the order of day and month.
    data = made_up.observations(stations, start, 14, seed)
    return data.where(np.random.default_rng(seed).random(data["tasmin"].shape) > 0.1)


def read_dressed(paths, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "not UTF-8, so the encoding cp1252", XfplWarning)
        return open_observations(paths, **options)


def spelled(header, rows, dialect):
    def cell(value):
        if isinstance(value, float):
            value = dialect["mark"] if np.isnan(value) else str(value)
            return value.replace(".", dialect["decimal"])
        return value if isinstance(value, str) else value.strftime(dialect["date"])

    body = [[cell(value) for value in row] for row in rows]
    padded = [f"{dialect['pad']}{name}{dialect['pad']}" for name in header]
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=dialect["separator"],
        lineterminator=dialect["end"],
        quoting=dialect["quoting"],
    ).writerows([*dialect["title"], padded, *body[:1], *dialect["gap"], *body[1:], *dialect["gap"]])
    return text.getvalue().encode(dialect["encoding"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@given(observations(), DIALECTS, st.permutations(["station", "time", "tasmin", "tasmax"]))
def test_a_long_table_in_any_dialect(folder, data, dialect, columns):
    rows = made_up.frame(data).sample(frac=1, random_state=0)[columns].itertuples(index=False)
    path = write(folder, "long.csv", spelled(map(dialect["case"], columns), rows, dialect))
    assert_values(read_dressed(path, units="degC"), data)


@given(observations(), DIALECTS)
def test_wide_tables_and_their_stations_in_any_dialect(folder, data, dialect):
    header = [dialect["case"]("date"), *data["station"].values]
    paths = [
        write(folder, name, spelled(header, data[name].to_pandas().T.itertuples(), dialect))
        for name in data
    ]
    columns = ["station", "lon", "lat", "alt"]
    rows = made_up.frame(data.isel(time=[0]))[columns].itertuples(index=False)
    stations = write(folder, "sites", spelled(map(dialect["case"], columns), rows, dialect))
    found = read_dressed(paths, stations=stations, units="degC")
    assert_values(found, data)
    assert_places(found, data)


# The words for date, minimum, maximum, station, longitude, latitude and altitude.
LANGUAGES = [
    "Date|Min Temp|Max Temp|Station ID|Longitude|Latitude|Elevation",
    "Datum|Temperaturminimum|Temperaturmaximum|Stationsnummer|Länge|Breite|Höhe",
    "Fecha|Temperatura mínima|Temperatura máxima|Código estación|Longitud|Latitud|Altitud",
    "Date|Température minimale|Température maximale|Numéro de poste|Lon|Lat|Altitude",
    "Дата|Минимальная температура|Максимальная температура|Индекс станции|Долгота|Широта|Высота",
    "年月日|最低気温|最高気温|地点番号|経度|緯度|標高",
]
UNITS = {"°C": (1, 0), "degF": (1.8, 32), "0.1 °C": (10, 0), "Kelvin": (1, 273.15)}


@settings(max_examples=60)
@given(
    observations(),
    DIALECTS,
    st.sampled_from(LANGUAGES),
    st.sampled_from(list(UNITS)),
    st.sampled_from(["heading", "row", "legend"]),
    st.sampled_from(["colons", "cells", "table"]),
    st.booleans(),
)
def test_a_document_in_any_dress(folder, data, dialect, language, unit, unit_in, form, is_padded):
    data = data.isel(station=[0]).assign_coords(station=["0420"])
    date, low, high, *keys = language.split("|")
    facts = ["0420", *(data[name].item() for name in ("lon", "lat", "alt"))]
    above = {
        "colons": [[f"# {key}: {value}"] for key, value in zip(keys, facts, strict=True)],
        "cells": [list(pair) for pair in zip(keys, facts, strict=True)],
        "table": [keys, facts],
    }[form]
    header = {
        "heading": [[date, f"{high} [{unit}]", f"{low} [{unit}]", "Rain"]],
        "row": [[date, high, low, "Rain"], ["", unit, unit, "mm"]],
        "legend": [[f"{high} = in {unit}"], [f"{low} = in {unit}"], [date, high, low, "Rain"]],
    }[unit_in]
    factor, offset = UNITS[unit]
    stored = (data * factor + offset).round(2)
    body = [[r.time, r.tasmax, r.tasmin, 0.5] for r in made_up.rows(stored)]
    rows = [*above, [], *header, *body, ["End of data"]]
    if is_padded:  # As a spreadsheet saves it.
        rows = [row + [""] * (5 - len(row)) for row in rows]
    plain = {"gap": [], "encoding": dialect["encoding"].replace("latin-1", "utf-8")}
    found = read_dressed(write(folder, "export.txt", spelled([], rows, dialect | plain)))
    assert_values((found - offset) / (1.8 if unit == "degF" else 1), data, atol=1e-6)
    assert_places(found, data)


NUMBERED = made_up.observations(["17", "420"], "2020-02-26", 6)
GHCN = NUMBERED.assign_coords(station=["XXM00000017", "XXM00000420"])
# The text to damage, and any that it needs beside it.
FORMATS = {
    "long": [made_up.long_table(NUMBERED)],
    "wide": [made_up.wide_table(NUMBERED, name) for name in NUMBERED],
    "eklima": [made_up.eklima(NUMBERED)],
    "dly": [made_up.ghcn_dly(GHCN)],
    "ghcn": [made_up.ghcn_csv(GHCN)],
    "ecad": [made_up.ecad(NUMBERED, name) for name in NUMBERED],
    "dwd": [made_up.dwd(NUMBERED)],
    "cdo": [made_up.cdo(GHCN)],
}


def read_damaged(folder, form, content):
    """The Dataset, or None after an error that names the file."""
    texts = [content, *FORMATS[form][1:]]
    paths = [write(folder, *file) for file in zip(["tmin.txt", "tmax.txt"], texts, strict=False)]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", XfplWarning)
            return open_observations(paths, units="degC")
    except InputError as error:
        assert "tmin.txt" in str(error)
        return None


def values_of(data):
    """Each value with its variable, station and day."""
    return {
        (name, str(station).removeprefix("XXM").lstrip("0"), day, round(value, 6))
        for name in ("tasmin", "tasmax")
        for (station, day), value in data[name].to_series().dropna().items()
    }


TRUE = values_of(NUMBERED)


@pytest.mark.parametrize("form", FORMATS)
@settings(max_examples=25)
@given(st.data())
def test_a_cut_gives_an_error_or_the_values_that_remain(folder, form, drawn):
    whole = FORMATS[form][0].encode()
    content = whole[: -drawn.draw(st.integers(1, len(whole)))]
    found = read_damaged(folder, form, content)
    if found is not None:
        whole_lines = read_damaged(folder, form, content[: content.rfind(b"\n") + 1])
        assert (
            (set() if whole_lines is None else values_of(whole_lines)) <= values_of(found) <= TRUE
        )


@pytest.mark.parametrize("form", FORMATS)
@settings(max_examples=25)
@given(st.data())
def test_garbling_gives_an_error_or_harms_only_its_line(folder, form, drawn):
    whole = FORMATS[form][0].encode()
    at = len(whole) - drawn.draw(st.integers(1, len(whole)))
    # Digits and signs are left out: they can make another valid number, which nothing can detect.
    junk = drawn.draw(
        st.sampled_from([b'"', b",", b";", b"\n", b"\0", b"\xff", b"?!", b"\t", b"#"])
    )
    # So can a line break within a line's last number.
    assume(not (junk == b"\n" and re.match(rb"[\d.,]+\r?\n", whole[at:])))
    found = read_damaged(folder, form, whole[:at] + junk + whole[at:])
    if found is not None:
        # Junk in an identifier makes a new station, which the result shows.
        assert {value[:1] + value[2:] for value in values_of(found)} <= {
            value[:1] + value[2:] for value in TRUE
        }
        assert len(TRUE - values_of(found)) <= {"wide": 6, "dly": 4}.get(form, 2)


@pytest.mark.parametrize(
    ("form", "text"),
    [
        ("long", made_up.station_table(NUMBERED)),
        ("dly", made_up.ghcn_stations(GHCN)),
        ("dwd", made_up.ecad_stations(NUMBERED)),
    ],
    ids=["table", "GHCN", "ECA&D"],
)
@settings(max_examples=20)
@given(st.data())
def test_a_damaged_station_list_gives_an_error_or_leaves_the_values(folder, form, text, drawn):
    at = drawn.draw(st.integers(0, len(text)))
    content = text[:at] + drawn.draw(st.sampled_from(["", *(c + text[at:] for c in '",\n?')]))
    series, stations = write(folder, "series", FORMATS[form][0]), write(folder, "sites", content)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", XfplWarning)
            found = open_observations(series, stations=stations, units="degC")
    except InputError as error:
        assert "sites" in str(error)
    else:
        assert values_of(found) == TRUE
