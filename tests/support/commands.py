"""Fixtures that run the command."""

import pytest

import xfpl
from xfpl.cli.main import main


@pytest.fixture
def inputs(region, tmp_path, monkeypatch):
    """A working folder with the simulated region's files."""
    monkeypatch.chdir(tmp_path)
    xfpl.write(region.stations, "stations.nc")
    xfpl.write(region.dem, "dem.tif")
    xfpl.write(region.temperature, "tas.nc")
    return tmp_path


@pytest.fixture
def run(capsys):
    """Run a command line, expect an exit status, and return what it printed."""

    def run(line, status=0):
        try:
            found = main(line.split())
        except SystemExit as stop:
            found = stop.code
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run
