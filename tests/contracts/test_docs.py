"""The code in the README, the docs and the examples runs."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

from xfpl.cli import arguments
from xfpl.readers.providers import provider_names

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_in_pages(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    assert "xfpl" in runpy.run_path("page.py", run_name="__main__")


def test_commands_in_pages_parse():
    text = "".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", " ")
    lines = re.findall(r"(?:^|bin/)xfpl (\w.*)", text, re.M)
    assert len(lines) > 5
    for line in lines:
        assert arguments.parser().parse_args(shlex.split(line, comments=True)).run


def example(name, monkeypatch, *argv):
    monkeypatch.setattr(sys, "argv", [name, *map(str, argv)])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


@pytest.mark.parametrize(
    ("name", "argv", "says"),
    [
        ("netcdf_analysis.py", [], "mean CRPS"),
        ("station_map.py", [], "explore.html"),
        ("frost_days.py", [], "frost-days.png"),
        ("districts.py", [], "Coast"),
        ("cycle_and_trend.py", [], "slope"),
        ("adjust_model.py", [], "above the maximum: 0"),
        ("fill_gaps.py", [], "filled maxima"),
        ("dask_cluster.py", [], "params.nc"),
        ("simulation_table.py", ["--repetitions", "2"], "starship"),
    ],
)
def test_examples(name, argv, says, monkeypatch, capsys):
    example(name, monkeypatch, *argv)
    assert says in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::xfpl.XfplWarning")
def test_the_norway_example(data, monkeypatch, capsys):
    example("norway.py", monkeypatch, data / "norway/eklima", "--dem", data / "norway/dem.tif")
    assert "32 stations" in capsys.readouterr().out
    assert len(list(Path("norway").glob("*.png"))) >= 8


@pytest.mark.parametrize("page", ["README.md", "docs/input-files.md"])
def test_pages_list_every_provider(page):
    text = " ".join((ROOT / page).read_text("utf-8").split())
    assert [name for name in provider_names() if name not in text] == []
