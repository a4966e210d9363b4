"""The cache of compiled kernels never gives an outdated result, and never stops the work."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xfpl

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


def run(folder, before=""):
    settings = {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.check_output(
        [sys.executable, "-c", before + PROGRAM], cwd=folder, env=os.environ | settings, text=True
    ).strip()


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
