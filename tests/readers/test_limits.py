"""Paths, options, and the limits that keep a bad file from doing harm."""

import gzip
import json
import pickle
import socket

import made_up
import numpy as np
import pytest
import xarray as xr
from made_up import assert_values, lines, write, zipped

from xfpl.core.errors import InputError
from xfpl.readers.netcdf import arrange
from xfpl.readers.open_observations import open_observations
from xfpl.readers.text import split, unpack

KNOWN = made_up.observations()
LONG = made_up.long_table(KNOWN)


def test_paths_globs_and_iterables(tmp_path):
    path = write(tmp_path, "a[1].csv", LONG)
    for paths in (str(path), [path, path], tmp_path.glob("*"), tmp_path / "**", np.array([path])):
        assert_values(open_observations(paths, units="degC"), KNOWN)


def test_what_is_no_file(tmp_path):
    for paths, cause in [
        (tmp_path / "absent*.csv", "no such file"),
        (tmp_path, "with a glob"),
        ([], "no files"),
        (KNOWN, "got a Dataset"),
        (write(tmp_path, "empty.csv", ""), "empty.csv is empty"),
    ]:
        with pytest.raises(InputError, match=cause):
            open_observations(paths)


@pytest.mark.parametrize(
    "options",
    [{"units": "m"}, {"date_order": "ymd"}, {"encoding": "rot13"}, {"variables": {"low": "a"}}],
)
def test_bad_options_are_named(tmp_path, options):
    with pytest.raises(InputError, match=next(iter(options))):
        open_observations(write(tmp_path, "a.csv", LONG), **options)


def test_urls_are_refused_unvisited(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.nc"
        for address in (url, "madeup://store/a.zarr", "madeup::a.csv"):
            with pytest.raises(InputError, match="is a URL"):
                open_observations(address)
        with pytest.raises(InputError, match="is a URL"):
            open_observations(write(tmp_path, "a.csv", LONG), stations=url)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_mistyped_year_does_not_stretch_the_table(tmp_path):
    rows = (f"{station},2020-01-01,1,2" for station in range(20_000))
    text = lines("station,date,tmin,tmax", *rows, "1,1720-01-01,1,2")
    with pytest.raises(InputError, match=r"a.csv: .*1720-01-01.*mistyped year"):
        open_observations(write(tmp_path, "a.csv", text), units="degC")


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lambda content: zipped({"a.csv": content}),
        lambda content: zipped({"xl/workbook.xml": content}),
        lambda content: zipped({f"{n}.gz": gzip.compress(content[: 2**19]) for n in range(4)}),
    ],
)
def test_an_archive_that_expands_beyond_reason(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(unpack, "_HARMLESS_BYTES", 2**20)
    with pytest.raises(InputError, match="big holds more than the limit"):
        open_observations(write(tmp_path, "big", pack(b"0" * 2**21)))


def test_endless_packing(tmp_path):
    content = LONG.encode()
    for _ in range(5):
        content = gzip.compress(content)
    with pytest.raises(InputError, match="packed more than 3 times"):
        open_observations(write(tmp_path, "a.gz", content))


def test_too_many_cells(tmp_path, monkeypatch):
    made_up.frame(KNOWN).to_excel(tmp_path / "a.xlsx")
    KNOWN.to_netcdf(tmp_path / "a.nc")
    KNOWN.isel(station=[0]).to_netcdf(tmp_path / "b.nc")
    write(tmp_path, "a.csv", LONG)
    monkeypatch.setattr(split, "MOST_CELLS", 40)
    monkeypatch.setattr(arrange, "MOST_CELLS", 40)
    monkeypatch.setattr(unpack, "MOST_SHEET_CELLS", 40)
    for pattern in ("*.csv", "*.xlsx", "*.nc"):
        with pytest.raises(InputError, match=r"more than .*40 cells"):
            open_observations(tmp_path / pattern)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pickle.dumps(KNOWN), "binary format"),
        (gzip.compress(LONG.encode())[:-20], "damaged"),
        (zipped({"a.csv": LONG})[:-20], "damaged"),
        (zipped({"xl/workbook.xml": "<"}), "as a workbook"),
        (zipped({"a.nc": b"CDF\x01"}), "unpack it"),
        (b"<html>Not found</html>", "no other format"),
    ],
    ids=["pickle", "gzip", "zip", "xlsx", "packed NetCDF", "html"],
)
def test_what_cannot_be_read(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"download.*{cause}"):
        open_observations(write(tmp_path, "download", content))


def test_a_damaged_chunk(tmp_path):
    data = made_up.observations(days=20_000)
    data.to_netcdf(tmp_path / "a.nc", encoding={name: {"zlib": True} for name in data})
    content = (tmp_path / "a.nc").read_bytes()
    at = content.index(b"\x78\x5e") + 1000  # Inside the first deflated stream.
    with pytest.raises(InputError, match=r"b\.nc.*cannot be read"):
        open_observations(write(tmp_path, "b.nc", content[:at] + bytes(99) + content[at + 99 :]))


def test_zarr_is_never_unpickled(tmp_path):
    store = tmp_path / "a.zarr"
    xr.Dataset(coords={"x": [1.0]}).to_zarr(store, zarr_format=2, consolidated=False)
    described = json.loads((store / "x" / ".zarray").read_text())
    write(store, "x/.zarray", json.dumps(described | {"compressor": {"id": "pickle"}}))
    write(store, "x/0", pickle.dumps(np.ones(1)))
    with pytest.raises(InputError, match=r"a\.zarr holds pickled data"):
        open_observations(store)
