"""The cache of compiled kernels never gives an outdated result, and never stops the work."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import locket
import pytest

import xfpl
from xfpl.core.kernels.compiling import COMPILING, NOT_KEPT

CALLER = """
from xfpl.core.kernels.jit import kernel
from xfpl.core.kernels.middle import relay

@kernel
def answer():
    return relay()
"""
MIDDLE = """
from xfpl.core.kernels import helper
from xfpl.core.kernels.jit import inlined

@inlined
def relay():
    return helper.VALUE
"""
PROGRAM = """
from xfpl.core.kernels.caller import answer
print(answer(), "cached" if answer.stats.cache_hits else "compiled")
"""


@pytest.fixture
def kernels(tmp_path):
    """A copy of the package's core, with a kernel whose result is set two modules away."""
    package = tmp_path / "xfpl"
    leave_out = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(xfpl.__file__).parent / "core", package / "core", ignore=leave_out)
    (package / "__init__.py").touch()
    for name, text in {"caller": CALLER, "middle": MIDDLE, "helper": "VALUE = 1"}.items():
        (package / "core" / "kernels" / f"{name}.py").write_text(text)
    return package / "core" / "kernels"


def start(folder, before=""):
    settings = {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", before + PROGRAM]
    return subprocess.Popen(command, cwd=folder, env=os.environ | settings, **pipes)


def finish(process):
    printed, said = process.communicate()
    assert process.returncode == 0, said
    return printed.strip(), said.splitlines()


def run(folder, before=""):
    return finish(start(folder, before))[0]


def test_only_the_first_compilation_is_announced(kernels, tmp_path):
    another = "from xfpl.core.kernels.middle import relay; relay()"
    assert finish(start(tmp_path, another)) == ("1 compiled", [COMPILING])
    assert finish(start(tmp_path, another)) == ("1 cached", [])


def test_logging_makes_it_quiet(kernels, tmp_path):
    quiet = "import logging; logging.getLogger('xfpl').setLevel(logging.ERROR)"
    assert finish(start(tmp_path, quiet)) == ("1 compiled", [])


def test_processes_that_share_a_cache_compile_a_kernel_once(kernels, tmp_path):
    # Each has found the cache empty by the time that it announces it, and then waits for all.
    together = """
import os, pathlib, time
from xfpl.core.kernels import compiling
def meet(message):
    pathlib.Path(f"{os.getpid()}.here").touch()
    for _ in range(6000):
        time.sleep(0.01 * (len(list(pathlib.Path().glob("*.here"))) < 3))
compiling.say_once = meet
"""
    processes = [start(tmp_path, together) for _ in range(3)]
    assert sorted(finish(one)[0] for one in processes) == ["1 cached", "1 cached", "1 compiled"]


def test_a_lock_that_is_never_freed_only_costs_a_wait(kernels, tmp_path):
    run(tmp_path)
    (kernels / "helper.py").write_text("VALUE = 2")
    with locket.lock_file(next(tmp_path.rglob("caller.answer.lock"))):
        impatient = "from xfpl.core.kernels import cache; cache._LONGEST_WAIT = 0.1"
        assert run(tmp_path, impatient) == "2 compiled"


def test_a_prepared_image_may_be_read_only_and_have_other_times(kernels, tmp_path):
    run(tmp_path)
    os.utime(kernels / "caller.py", (1, 1))
    # This is how numba tries a folder. Permissions would not stop a test that runs as root.
    read_only = """
import tempfile
def refuse(**options):
    raise PermissionError
tempfile.TemporaryFile = refuse
"""
    assert finish(start(tmp_path, read_only)) == ("1 cached", [])
    (kernels / "helper.py").write_text("VALUE = 2")
    assert finish(start(tmp_path, read_only)) == ("2 compiled", [COMPILING, NOT_KEPT])


def test_an_upgrade_does_not_run_the_earlier_kernels(kernels, tmp_path):
    assert [run(tmp_path), run(tmp_path)] == ["1 compiled", "1 cached"]
    count = len(list(tmp_path.rglob("*.nbc")))
    (kernels / "helper.py").write_text("VALUE = 2")
    assert run(tmp_path) == "2 compiled"
    assert len(list(tmp_path.rglob("*.nbc"))) == count


def test_damaged_files_are_compiled_again_and_mended(kernels, tmp_path):
    run(tmp_path)
    for pattern, length in (("*.nbi", 0), ("*.nbc", 100)):
        for path in tmp_path.rglob(pattern):
            path.write_bytes(path.read_bytes()[:length])
        assert run(tmp_path) == "1 compiled"
    assert run(tmp_path) == "1 cached"


@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
def test_a_full_disk_neither_stops_the_work_nor_revives_an_earlier_kernel(kernels, tmp_path):
    run(tmp_path)
    (kernels / "helper.py").write_text("VALUE = 2")
    # There is room for the small index, but not for the code that it points to.
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))"
    assert run(tmp_path, limit) == "2 compiled"
    assert run(tmp_path) == "2 compiled"
