"""`open_observations`: any supported files as one Dataset of daily temperatures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Literal

import pandas as pd
import xarray as xr

from xfpl.core.errors import InputError, listing
from xfpl.core.paths import Paths, blaming, expand
from xfpl.core.public import public
from xfpl.readers import validation
from xfpl.readers.contents import Contents
from xfpl.readers.netcdf.files import closing_all, reading
from xfpl.readers.options import Request
from xfpl.readers.stations import with_places
from xfpl.readers.text import detect


@public
def open_observations(
    paths: Paths,
    *,
    stations: Paths | pd.DataFrame | None = None,
    units: str | None = None,
    variables: Mapping[str, str | int] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    encoding: str | None = None,
    keep_flagged: bool = False,
    day_starts: float | Literal["solar"] | None = None,
    keep: str | Iterable[str] = (),
) -> xr.Dataset:
    """Read daily minimum and maximum temperatures from files, as one Dataset.

    Formats are recognised by content: NetCDF and Zarr; long and wide tables in CSV, TSV or xlsx,
    plain or compressed; and the daily files of eKlima, GHCN, NOAA Climate Data Online, ECA&D
    and DWD. Units and the order of day and month are never guessed.

    Parameters
    ----------
    paths : path, glob, or a list of them
        Local files or Zarr folders, which may be split by variable, station or year.
    stations : path or pandas.DataFrame, optional
        A table with columns for station, lon, lat and maybe alt and name, or the station list of
        GHCN, ECA&D or DWD. It outranks the coordinates in the files.
    units : str, optional
        ``"degC"``, ``"degF"`` or ``"K"`` in any usual spelling, or tenths as in ``"0.1 degC"``,
        for files that declare none. A clash with declared units is an error.
    variables : mapping, optional
        The variable or column with each role, where usual names and CF attributes do not tell.
        The roles are ``tasmin``, ``tasmax``, ``tas``, ``dtr``, ``time``, ``station``, ``lon``,
        ``lat`` and ``alt``. For a wide table, give the name of its file or sheet.
    date_order : {"dmy", "mdy"}, optional
        The order in dates such as 01/02/2020. Needed only if no day in the file is above 12.
    encoding : str, optional
        The encoding of text without a byte-order mark. By default UTF-8 or UTF-16, and failing
        those Windows-1252.
    keep_flagged : bool, default False
        Keep the values that failed the provider's quality checks.
    day_starts : float or "solar", optional
        When a day begins, for sub-daily data: an hour on the data's own clock, or ``"solar"`` for
        local midnight by longitude from UTC. Daily data do not need it.
    keep : str or list of str, optional
        The names of other variables or columns to keep, such as rain.

    Returns
    -------
    xarray.Dataset
        ``tasmin`` and ``tasmax`` (or ``dtr``), and ``tas`` if the files have it, with units and
        with NaN for missing values. ``time`` is sorted, with one stamp a day, at midnight.
        Station data are on (station, time), with the coordinates ``lon``, ``lat``, ``alt`` (m)
        and, where known, ``station_name``. Grids keep their coordinates and stay lazy. The
        attribute ``history`` says what was read, and what was dropped and why.

    Raises
    ------
    InputError
        If a file is damaged or ambiguous, lacks an extreme or its units, is not daily, or
        evidently holds undeclared tenths or swapped extremes.

    Warns
    -----
    XfplWarning
        If duplicates of a day conflict, which drops them, or if `stations` lacks some stations.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "daily.csv")
    ...     _ = path.write_text(
    ...         "station;date;tmin;tmax\\n007;30.06.2020;11,5;21,0\\n007;01.07.2020;12,0;-999\\n"
    ...     )
    ...     ds = open_observations(path, units="degC")
    >>> ds["tasmax"].sel(station="007").values
    array([21., nan])
    >>> print(ds.attrs["history"])
    read daily.csv as a table
    tasmin, tasmax at 1 station on 2 days, 2020-06-30 to 2020-07-01
    stations without coordinates: 007
    """
    kept = (keep,) if isinstance(keep, str) else tuple(keep)
    request = Request(units, variables or {}, date_order, encoding, keep_flagged, day_starts, kept)
    files = expand(paths)
    given = [] if stations is None else detect.read_stations(stations, request)
    with ExitStack() as cleanup:
        contents = Contents(request, cleanup)
        for path in files:
            contents.read(path)
        with blaming(listing([path.name for path in files], 3)), reading():
            data = _checked(contents)
            if stations is not None and "station" not in data.dims:
                raise InputError("this is a grid, so leave out stations= (--stations)")
        if "station" in data.dims:
            data = with_places(data, contents.lists, given, request.log)
        data.attrs["history"] = request.log.history(_summary(data))
        if _is_lazy(data):
            cleanup.pop_all()
            return closing_all(data, list(contents.opened.values()))
        return data


def _checked(contents: Contents) -> xr.Dataset:
    contents.request.check_all_found()
    data = validation.choose_temperatures(contents.joined())
    if _is_lazy(data):
        validation.check_plausible(contents.sample())
    else:
        validation.check_overlap(data)
        validation.check_plausible(data)
    return data


def _is_lazy(data: xr.Dataset) -> bool:
    return any(values.chunks for values in data.values())


def _summary(data: xr.Dataset) -> str:
    def counted(number: int, thing: str) -> str:
        return f"{number:,} {thing}{'s' * (number != 1)}"

    time = data.indexes["time"]
    shape = " × ".join(f"{size} {dim}" for dim, size in data.sizes.items() if dim != "time")
    where = counted(data.sizes["station"], "station") if "station" in data.dims else shape
    first, last = (time[end].strftime("%Y-%m-%d") for end in (0, -1))
    return f"{listing(data)} at {where} on {counted(len(time), 'day')}, {first} to {last}"
