"""Imports follow the order of the packages, and every library that is imported is declared."""

import ast
import graphlib
import re
import subprocess
import sys
import tomllib
from collections import Counter
from importlib.metadata import packages_distributions
from pathlib import Path

from helpers import daily

ROOT = Path(__file__).parents[2]
# A package imports only those before it.
ORDER = (
    "_version core distribution observations parameters geography readers writers fitting scoring "
    "covariates mapping regression climate weather downscaling synthetic plotting report "
    "accessor cli"
).split()
KERNEL_LIBRARIES = {"numpy", "scipy", "numba", "llvmlite", "locket", "nlopt", "threadpoolctl"}
WORK_WITH_FILES = {"readers", "writers", "covariates", "report", "cli"}
# What the modules that save or load a model may take from the readers and writers.
FOR_MODELS = {"xfpl.writers.trained", "xfpl.core.paths"}
MOST_MODULES = 16

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "xfpl").rglob("*.py")
}


def imported_by(path):
    """The modules that a file imports, also inside functions."""
    found = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = {f"{node.module}.{alias.name}" for alias in node.names}
            found |= {name if name in MODULES else node.module for name in names}
    return found


IMPORTS = {name: imported_by(path) for name, path in MODULES.items()}


def libraries(names):
    return {name.split(".")[0] for name in names} - {"xfpl", *sys.stdlib_module_names}


def broken_rules(module, imported):
    package, ours = module.split(".")[1], imported & MODULES.keys()
    for name in ours:
        other = name.partition(".")[2].split(".")[0]
        if other not in ORDER[: ORDER.index(package) + 1]:
            yield f"{module} imports {name}, which comes later"
        is_for_files = other in ("readers", "writers") and name not in FOR_MODELS
        if is_for_files and package not in WORK_WITH_FILES:
            yield f"{module} imports {name}, but should not know about files"
    if package == "distribution" or "kernels" in module.split("."):
        for library in libraries(imported) - KERNEL_LIBRARIES:
            yield f"{module} is a kernel, and imports {library}"
    elif "numba" in libraries(imported) or "xfpl.core.kernels.jit" in ours:
        yield f"{module} is not a kernel, and compiles code"


def test_imports_follow_the_order_of_the_packages():
    inside = {
        name: found for name, found in IMPORTS.items() if name not in ("xfpl", "xfpl.__main__")
    }
    assert [fault for name, found in inside.items() for fault in broken_rules(name, found)] == []
    # Sorting raises an error that names the modules of any circle.
    graph = {name: found & inside.keys() for name, found in inside.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(inside)


def test_no_folder_is_crowded():
    counts = Counter(path.parent for path in MODULES.values() if path.name != "__init__.py")
    crowded = [folder for folder, count in counts.items() if count > MOST_MODULES]
    assert [folder for folder in crowded if folder.name != "providers"] == []


def test_every_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    for_users = [extras[name] for name in extras.keys() - {"test", "dev", "benchmark"}]

    def plain(requirement):
        return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")

    declared = {plain(line) for lines in (project["dependencies"], *for_users) for line in lines}
    providers = packages_distributions()
    used = libraries(name for found in IMPORTS.values() for name in found)
    assert {plain(providers.get(name, [name])[0]) for name in used} <= declared


def loaded_by(code):
    """The libraries that some code loads on top of xarray, in a new process."""
    script = f"import sys, xarray; old = {{*sys.modules}}; {code}; print(*{{*sys.modules}} - old)"
    return libraries(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_importing_loads_no_heavy_library():
    assert loaded_by("import xfpl") == {"lazy_loader"}


def test_the_help_of_the_command_loads_no_compiler():
    loaded = loaded_by("from xfpl.cli import main, arguments; arguments.parser()")
    assert loaded.isdisjoint({"numba", "matplotlib", "rasterio", "statsmodels"})


def test_reading_loads_no_compiler(tmp_path):
    data = daily(years=1)
    data.to_netcdf(tmp_path / "days.nc")
    data.to_dataframe().to_csv(tmp_path / "days.csv")
    calls = (
        f"xfpl.open_observations({str(path)!r}, units='degC').load()" for path in tmp_path.iterdir()
    )
    loaded = loaded_by(f"import xfpl; {'; '.join(calls)}")
    assert "netCDF4" in loaded
    assert "numba" not in loaded


def test_a_class_name_has_one_meaning():
    trees = (ast.parse(path.read_text("utf-8")) for path in MODULES.values())
    names = Counter(
        node.name.lstrip("_")
        for tree in trees
        for node in tree.body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []
