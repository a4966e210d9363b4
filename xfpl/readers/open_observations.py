"""`open_observations`: any supported files as one Dataset of daily temperatures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import xarray as xr

from xfpl.core import chunks
from xfpl.core.errors import InputError, listing
from xfpl.core.paths import Paths, blaming, expand
from xfpl.core.public import public
from xfpl.core.variables import EXTREMES
from xfpl.observations.settled import Observations
from xfpl.readers.netcdf.collection import ArrayFiles, is_array_file
from xfpl.readers.netcdf.files import closing_all, reading
from xfpl.readers.options import ReadOptions, naming
from xfpl.readers.records import Records, assemble
from xfpl.readers.stations import Lists, with_places
from xfpl.readers.text import documents


@public
def open_observations(
    paths: Paths | pd.DataFrame,
    *,
    stations: Paths | pd.DataFrame | None = None,
    units: str | None = None,
    variables: Mapping[str, str | int] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    encoding: str | None = None,
    keep_flagged: bool = False,
    day_starts: float | Literal["solar"] | None = None,
    max_gap: float | None = None,
    keep: str | Iterable[str] | None = None,
    layout: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Read daily minimum and maximum temperatures from files, as one Dataset.

    Formats are recognised by content: NetCDF, Zarr and GRIB, and tables in text, workbooks or
    Parquet, plain or compressed. A table's units, station and position are also taken from the
    lines above it. The quality flags and habits of many weather services are known. Units and
    the order of day and month are never guessed.

    Parameters
    ----------
    paths : path, glob, a list of them, or pandas.DataFrame
        Local files or Zarr folders, which may be split by variable, station, year or ensemble
        member. A DataFrame is read like a table in a file.
    stations : path or pandas.DataFrame, optional
        A table with columns for station, lon, lat and maybe alt and name, or a weather
        service's list of stations. It outranks the coordinates in the files.
    units : str, optional
        ``"degC"``, ``"degF"`` or ``"K"`` in any usual spelling, or tenths as in ``"0.1 degC"``,
        for files that declare none. A clash with declared units is an error.
    variables : mapping, optional
        The variable or column with each role, where usual names and CF attributes do not tell.
        The roles are ``tasmin``, ``tasmax``, ``tas`` and ``dtr``; ``time``, or ``year``,
        ``month``, ``day``, ``dayofyear`` and ``hour``; ``station``, ``name``, ``lon``, ``lat``
        and ``alt``; and ``element`` and ``value`` for a table with a row for each value. An
        integer is a column's number, counted from 1. For a wide table, give the name of its
        file or sheet.
    date_order : {"dmy", "mdy"}, optional
        The order in dates such as 01/02/2020. Needed only if no day in the file is above 12,
        or if the years have two digits.
    encoding : str, optional
        The encoding of text without a byte-order mark. By default UTF-8 or UTF-16, and failing
        those a guess, which is usually Windows-1252.
    keep_flagged : bool, default False
        Keep the values that failed the provider's quality checks.
    day_starts : float or "solar", optional
        When a day begins, for sub-daily data: an hour on the data's own clock, or ``"solar"`` for
        local midnight by longitude from UTC. Daily data do not need it.
    max_gap : float, optional
        The longest gap in hours that a complete day of sub-daily data may have; see `ds.fpl.daily`.
    keep : str or list of str, optional
        The names of other variables or columns to keep, such as rain.
    layout : mapping, optional
        Overrules the guess about each table of observations, in whole or in part. The keys are
        ``separator`` (``" "`` for spaces or fixed widths); the lines ``header`` (None for a table
        without one), ``first_row`` and ``last_row``, counted from 1; and ``missing``, for one or
        more further marks of missing values. ``xfpl inspect FILE`` shows what is guessed, and why.

    Returns
    -------
    xarray.Dataset
        ``tasmin`` and ``tasmax`` (or ``dtr``), and ``tas`` if the files have it, with units and
        with NaN for missing values. ``time`` is sorted, with one stamp a day, at midnight.
        Station data are on (station, time), with the coordinates ``lon``, ``lat``, ``alt`` (m)
        and, where known, ``station_name``. Grids keep their coordinates and stay lazy. The
        attribute ``history`` says what was read, and what was dropped and why. A lazy result from
        sub-daily data also has ``n_incomplete``, the number of days dropped at each place.

    Raises
    ------
    InputError
        If a file is damaged or ambiguous, lacks an extreme or its units, is monthly, is
        sub-daily without `day_starts`, or evidently holds undeclared tenths or swapped extremes.

    Warns
    -----
    XfplWarning
        If a file or some rows are not used, duplicates of a day conflict, stations are joined or
        told apart by position, a position cannot be read, or a guessed encoding decides a name.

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
    of_files = (stations, units, variables, date_order, encoding, keep_flagged)
    return read_observations(paths, ReadOptions(*of_files, day_starts, max_gap, keep, layout))


def read_observations(paths: Paths | pd.DataFrame, options: ReadOptions) -> xr.Dataset:
    """Do the work of `open_observations`. Even after an error, `options.log` tells what it did."""
    files = [paths] if isinstance(paths, pd.DataFrame) else expand(paths)
    names = [file.name if isinstance(file, Path) else documents.FRAME for file in files]
    given = documents.read_stations(options)
    rows: list[Records] = []
    lists: Lists = []
    with ExitStack() as cleanup:
        arrays = ArrayFiles(options, cleanup)
        for path in files:
            if isinstance(path, Path) and is_array_file(path):
                arrays.read(path)
                continue
            for name, content in documents.read_tables(path, options):
                if isinstance(content, Records):
                    with blaming(name):  # One file among many would not sway the verdict on all.
                        _check_plausible(xr.Dataset(content.columns))
                    rows.append(content)
                else:
                    lists.append((name, content))
        with blaming(listing(names, 3)), reading():
            options.check_all_found()
            data = _join(arrays, rows, [*lists, *given], options)
            _check(data, arrays, options)
        if "station" in data.dims:
            data = with_places(data, lists, given, options.log)
        if len(options.log.day_starts) == 1:
            data.attrs["day_starts"] = options.log.day_starts.pop()
        data.attrs["history"] = options.log.history(_summary(data))
        options.log.give_warnings()
        if chunks.is_lazy(data):
            cleanup.pop_all()
            return closing_all(data, arrays.opened)
        return data


def _join(
    arrays: ArrayFiles, rows: list[Records], lists: Lists, options: ReadOptions
) -> xr.Dataset:
    found = arrays.joined(with_rows=bool(rows))
    if isinstance(found, xr.Dataset):
        return found
    rows = rows + found
    if not rows:
        option = naming("tasmin" if options.day_starts is None else "tas")
        among = f" among {listing(arrays.variable_names)}; name them with {option}"
        advice = among if arrays.variable_names else "; add the files with the minima and maxima"
        raise InputError(f"found no daily temperatures{advice}")
    return assemble(rows, lists, options)


def _check(data: xr.Dataset, arrays: ArrayFiles, options: ReadOptions) -> None:
    """Refuse observations that give no daily range, or an evidently wrong one."""
    needed = [] if "dtr" in data else EXTREMES
    if missing := [role for role in needed if role not in data]:
        raise InputError(
            f"found no {' or '.join(missing)} and no dtr, only {listing(data.data_vars)}; the "
            "daily range needs both extremes, so add their files, or name them"
            f"{options.log.among_unused()} with {naming(missing[0])}"
        )
    is_lazy = chunks.is_lazy(data)
    if needed and not is_lazy and not (data["tasmin"].notnull() & data["tasmax"].notnull()).any():
        raise InputError(
            "no station has both a minimum and a maximum on any day; check that the files are "
            "of the same stations and years"
        )
    _check_plausible(arrays.sample() if is_lazy else data)
    if options.stations is not None and "station" not in data.dims:
        raise InputError("this is a grid, so leave out stations= (--stations)")


def _check_plausible(data: xr.Dataset) -> None:
    """Refuse tenths taken for degrees, and swapped extremes, in data that are in memory."""
    if "dtr" in data or set(EXTREMES) <= set(data):
        try:
            Observations.settle(data).series()
        except InputError as error:
            raise InputError(
                f'{error}; on reading, units="0.1 degC" (--units) supplies tenths where a file '
                "declares no units, and variables= (--variable) says which is the minimum"
            ) from None


def _summary(data: xr.Dataset) -> str:
    def counted(number: int, thing: str) -> str:
        return f"{number:,} {thing}{'s' * (number != 1)}"

    time = data.indexes["time"]
    shape = " × ".join(f"{size} {dim}" for dim, size in data.sizes.items() if dim != "time")
    where = counted(data.sizes["station"], "station") if "station" in data.dims else shape
    first, last = (time[end].strftime("%Y-%m-%d") for end in (0, -1))
    return f"{listing(data)} at {where} on {counted(len(time), 'day')}, {first} to {last}"
