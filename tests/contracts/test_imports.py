"""Imports point down the layers, and every library that is imported is declared."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LAYERS = ["_numerics", "_labelled", "_edges"]


def imports(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("height", range(3), ids=LAYERS)
def test_imports_point_down(height):
    allowed = {"_errors", "_version", *LAYERS[: height + 1]}
    ours = [
        (file, name)
        for file, name in imports(ROOT / "xfpl" / LAYERS[height])
        if name.startswith("xfpl")
    ]
    assert ours
    assert not [(file, name) for file, name in ours if name.split(".")[1] not in allowed]


def test_numerics_know_no_labels_or_files():
    libraries = {name.split(".")[0] for _, name in imports(ROOT / "xfpl/_numerics")}
    assert libraries - set(sys.stdlib_module_names) == {
        "xfpl",
        "numpy",
        "numba",
        "llvmlite",
        "scipy",
        "nlopt",
    }


def test_every_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {re.match(r"[\w-]+", line)[0].lower() for line in project["dependencies"]}
    libraries = {name.split(".")[0] for _, name in imports(ROOT / "xfpl")}
    providers = packages_distributions()
    used = {providers[name][0].lower() for name in libraries - {"xfpl", *sys.stdlib_module_names}}
    assert used - declared <= {"openpyxl", "zarr", "distributed"}


def test_importing_loads_no_heavy_library():
    code = (
        "import sys, xarray; before = {*sys.modules}; import xfpl; print(*{*sys.modules} - before)"
    )
    added = {
        name.split(".")[0]
        for name in subprocess.check_output([sys.executable, "-c", code], text=True).split()
    }
    assert added - set(sys.stdlib_module_names) == {"xfpl"}
