import pytest
from networks import make_network, punch_gaps, site_covariates


@pytest.fixture(scope="session")
def whole():
    return make_network()


@pytest.fixture(scope="session")
def gappy(whole):
    return punch_gaps(whole)


@pytest.fixture(scope="session")
def weather(gappy):
    return gappy.fpl.weather(site_covariates(gappy))
