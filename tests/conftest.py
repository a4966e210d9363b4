import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import xfpl

pytest_plugins = ["commands"]

os.environ["MPLBACKEND"] = "agg"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if "data" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.real_data)


@pytest.fixture(scope="session")
def data():
    """The folder of third-party data. Using it marks a test as `real_data`."""
    if not os.environ.get("XFPL_DATA"):
        pytest.skip("no real data: set XFPL_DATA to its folder")
    return Path(os.environ["XFPL_DATA"]).resolve()


@pytest.fixture(scope="session")
def region():
    return xfpl.simulate_region(seed=1, stations=30, years=6, cells=60)


@pytest.fixture(scope="session")
def raster(region):
    return xfpl.raster_covariates(region.dem, region.temperature)


@pytest.fixture(scope="session")
def terrain(region):
    return xfpl.raster_covariates(region.dem, region.temperature, terrain=True)


@pytest.fixture(scope="session", params=["linear", "spatial"])
def model(request, region, raster):
    return region.stations.fpl.regress(raster, spatial=request.param == "spatial")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
