import pytest
from networks import make_network, site_covariates


@pytest.fixture(scope="package")
def observed():
    return make_network(years=8)


@pytest.fixture(scope="package")
def covariates(observed):
    return site_covariates(observed)


@pytest.fixture(scope="package")
def climate(observed, covariates):
    return observed.fpl.climate(covariates)
