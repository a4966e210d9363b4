"""Compile all kernels beforehand, by rehearsing each kind of work on a tiny simulated region.

Public calls reach each kernel with the very types that users' calls will have. They run in new
processes, since numba compiles one function at a time in each.
"""

from __future__ import annotations

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import xarray as xr
from dask.system import CPU_COUNT

from xfpl.core.checks import check_count
from xfpl.core.errors import XfplError
from xfpl.core.kernels.compiling import NOT_KEPT
from xfpl.core.public import public


@public
def compile(*, workers: int | None = None) -> None:
    """Compile all solvers now and cache them, so that no later call or process waits for that.

    Use it when you build an image, or before you start a cluster. The cache lies beside the
    package or else in your cache folder, unless ``NUMBA_CACHE_DIR`` names another place. It holds
    for one kind of processor. Solvers that are in it already are not compiled again.

    Parameters
    ----------
    workers : int, optional
        How many processes compile. By default one for each core, as far as there is work for them.

    Returns
    -------
    None

    Raises
    ------
    XfplError
        If the compiled solvers cannot be kept.

    Examples
    --------
    >>> import xfpl
    >>> xfpl.compile()  # doctest: +SKIP
    """
    if workers is not None:
        check_count("workers", workers)
    count = min(workers or CPU_COUNT, len(_REHEARSALS))
    with ThreadPoolExecutor(count) as threads:
        list(threads.map(partial(_rehearse_in_new_process, count=count), range(count)))


def rehearse(first: int = 0, step: int = 1) -> None:
    """Run one share of the rehearsals in this process. By default that is all of them."""
    from xfpl.covariates.raster import raster_covariates
    from xfpl.synthetic.region import simulate_region

    region = simulate_region(stations=12, years=5, cells=30, coherence=0.5)
    raster = raster_covariates(region.dem).isel(x=slice(None, None, 6), y=slice(None, None, 6))
    for rehearsal in _REHEARSALS[first::step]:
        rehearsal(region.stations, raster)


def _rehearse_in_new_process(first: int, count: int) -> None:
    code = f"from {__name__} import rehearse; rehearse({first}, {count})"
    # The process finds the same packages as this one, and with -P no others.
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-P", "-W", "ignore", "-c", code]
    ended = subprocess.run(command, env=env, capture_output=True, text=True, errors="replace")
    if ended.returncode:
        reason = ended.stderr.strip().rpartition("\n")[2]
        raise XfplError(f"a process that compiles ended with status {ended.returncode}: {reason}")
    if NOT_KEPT in ended.stderr:
        raise XfplError(NOT_KEPT)


def _fit(stations: xr.Dataset, raster: xr.Dataset) -> None:
    one = stations.isel(station=0)
    params = one.fpl.fit(seasons=None, method="likelihood")
    one.fpl.fit(seasons=None, solver="nlopt")
    one.fpl.crps(params, above=10)
    params.fpl.moments()


def _fit_in_time(stations: xr.Dataset, raster: xr.Dataset) -> None:
    one = stations.isel(station=0)
    one.fpl.fit(seasons="dayofyear")
    one.fpl.fit(shapes="steady")
    one.fpl.trend(min_years=4)
    one.fpl.condition(one[["tas"]])


def _map(stations: xr.Dataset, raster: xr.Dataset) -> None:
    stations.fpl.regress(raster).predict(raster, shapes="exact")
    stations.fpl.regress(raster, spatial=True).predict(raster)
    stations.fpl.climate(raster).indicators(raster, confidence=0.9)


def _make_days(stations: xr.Dataset, raster: xr.Dataset) -> None:
    from xfpl.downscaling.adjustment import Adjustment

    weather = stations.fpl.weather(raster)
    weather.interpolate(stations.isel(time=slice(30)), raster, members=1, seed=0).compute()
    Adjustment.train(stations, stations).adjust(stations)


# In an order that gives two or three processes about equal shares.
_REHEARSALS = (_fit, _fit_in_time, _map, _make_days)
