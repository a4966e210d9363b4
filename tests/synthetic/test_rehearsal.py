"""`xfpl.compile` prepares every kernel, with the types that users' calls have."""

import importlib
import pkgutil
import subprocess
import sys
import types
import warnings

import numpy as np
import pytest

import xfpl
from xfpl.cli.main import main
from xfpl.core.kernels.cache import CompiledKernel
from xfpl.core.kernels.compiling import COMPILING, LOG
from xfpl.synthetic import rehearsal


def all_kernels():
    names = [module.name for module in pkgutil.walk_packages(xfpl.__path__, "xfpl.")]
    numerical = [name for name in names if "kernels" in name or "distribution" in name]
    values = (v for name in numerical for v in vars(importlib.import_module(name)).values())
    return {value for value in values if isinstance(value, CompiledKernel)}


def with_callees(kernel):
    names, known = kernel.py_func.__code__.co_names, kernel.py_func.__globals__
    modules = [known[name] for name in names if isinstance(known.get(name), types.ModuleType)]
    values = (scope.get(name) for scope in (known, *map(vars, modules)) for name in names)
    callees = {value for value in values if isinstance(value, CompiledKernel)} - {kernel}
    return {kernel}.union(*map(with_callees, callees))


def prepared():
    return {(kernel, signature) for kernel in all_kernels() for signature in kernel.signatures}


def work_as_a_user(ds, raster):
    """Other options, sizes and layouts than those of the rehearsals."""
    for options in ({}, {"seasons": "dayofyear"}, {"seasons": "dayofyear", "shapes": "exact"}):
        params = ds.fpl.fit("tasmin", **options).compute()
    yield from (ds.fpl.crps(params), ds.fpl.pit(params), params.fpl.quantile([0.1, 0.9]))
    yield from (ds.fpl.trend(min_years=4), ds.fpl.bootstrap(replicates=2), ds.fpl.contrast(ds))
    yield ds.fpl.condition(ds[["tas"]]).predict(ds.isel(time=slice(9)))
    yield xfpl.fit_quantiles(params.fpl.quantile(np.arange(1, 10) / 10).compute())
    yield ds.fpl.cross_validate(raster, folds=np.arange(ds.sizes["station"]) % 2)
    yield ds.fpl.regress(raster, spatial=True, seasons="month").predict(raster)
    climate, weather = ds.fpl.climate(raster), ds.fpl.weather(raster)
    yield from (climate.project(ds, ds).indicators(), climate.parameters("tasmin", raster))
    yield from (weather.fill(ds), weather.simulate(ds["time"][:9]))
    yield xfpl.Adjustment.train(ds, ds).adjust(ds)


def check_in_a_new_process():
    warnings.simplefilter("ignore", xfpl.XfplWarning)
    rehearsal.rehearse()
    rehearsed = prepared()
    reached = set().union(*(with_callees(kernel) for kernel, _ in rehearsed))
    assert not all_kernels() - reached, all_kernels() - reached
    region = xfpl.simulate_region(seed=3, stations=14, years=6, cells=32, coherence=0.5)
    ds = region.stations.transpose("time", ...).astype(np.float64)
    for result in work_as_a_user(ds, xfpl.raster_covariates(region.dem)):
        result.compute()
    assert not prepared() - rehearsed, prepared() - rehearsed


def test_the_rehearsals_reach_every_kernel_and_users_need_no_other():
    subprocess.run([sys.executable, __file__], check=True)


def test_each_process_gets_its_own_share_of_the_work(monkeypatch, capsys):
    commands = []

    def run(command, **options):
        commands.append(command[-1])
        return subprocess.CompletedProcess(command, 0, stderr="")

    monkeypatch.setattr(subprocess, "run", run)
    assert main(["compile", "--workers", "2", "--quiet"]) == 0
    assert sorted(code.rpartition("rehearse")[2] for code in commands) == ["(0, 2)", "(1, 2)"]
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("at_start", "says"),
    [
        ("import os; os.write(2, b'no memory'); os._exit(9)", "status 9: no memory"),
        (
            "from xfpl.core.kernels import compiling as c; c.say_once(c.NOT_KEPT); "
            "import os; os._exit(0)",
            "NUMBA_CACHE_DIR",
        ),
    ],
    ids=["a process fails", "nothing is kept"],
)
def test_a_failure_is_an_error(at_start, says, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(at_start)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(xfpl.XfplError, match=says):
        xfpl.compile(workers=1)


def test_a_quiet_command_does_not_say_that_it_compiles(monkeypatch, caplog):
    monkeypatch.setattr(rehearsal, "compile", lambda workers: LOG.warning(COMPILING))
    main(["compile", "--quiet"])
    assert caplog.messages == []
    main(["compile"])
    assert caplog.messages == [COMPILING]


def test_the_count_of_workers_is_checked():
    with pytest.raises(xfpl.InputError, match="workers"):
        xfpl.compile(workers=0)


if __name__ == "__main__":
    check_in_a_new_process()
