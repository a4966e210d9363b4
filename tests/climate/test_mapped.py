import numpy as np
import pytest
import xarray as xr
from networks import LAPSE_RATE, make_network, site_covariates

import xfpl
from xfpl.climate.joint import JointClimate, fit_series
from xfpl.climate.mapped import MappedClimate, map_climate
from xfpl.mapping.station_map import with_prefix
from xfpl.observations.settled import Observations

YEAR = np.arange(1, 366)


@pytest.fixture(scope="module")
def whole():
    return make_network()


def fit(data):
    return fit_series(Observations.settle(data).days(), "time")


def train(data, covariates):
    return map_climate(Observations.settle(data), fit(data), covariates)


def column_of_sites(altitudes, units="m"):
    same = np.ones(len(altitudes))
    coords = {"lon": ("site", 11 * same), "lat": ("site", 46.6 * same)}
    return xr.Dataset({"altitude": ("site", altitudes, {"units": units})}, coords)


def test_a_known_climate_is_found(whole):
    found = train(whole, site_covariates(whole)).predict(
        column_of_sites([200.0, 1000.0, np.nan]), with_errors=True
    )
    assert found.status.values.tolist() == [0, 0, xfpl.Status.NO_DATA]
    climate, height = JointClimate.of(found.isel(site=[0, 1])), np.array([[0.2], [1.0]])
    season = -np.cos(2 * np.pi * YEAR / 365)
    midpoints = 12 - LAPSE_RATE * height + 9 * season
    assert abs(climate.on_days(YEAR).midpoint.from_scores(0) - midpoints).mean() < 0.5
    for score in (-2, 0, 2):
        ranges = (9 - 2 * height) * np.exp(9 / 40 * season + 0.35 * score)
        assert abs(climate.on_days(YEAR).range.from_scores(score) / ranges - 1).mean() < 0.05
    assert 0.15 < climate.correlation(YEAR).mean() < 0.35
    assert ((found.range_error[:2] > 0.003) & (found.range_error[:2] < 0.1)).all()


@pytest.mark.parametrize("summit", [20, 1200])
def test_the_midpoint_falls_far_above_the_highest_station(summit):
    data = make_network(8, years=3, summit=summit)
    found = train(data, site_covariates(data)).predict(column_of_sites([0.0, 2.0, 4.0], "km"))
    np.testing.assert_allclose(np.diff(found.midpoint_mean[:, 0]), -2 * LAPSE_RATE, atol=1.6)
    assert (JointClimate.of(found).on_days(YEAR).range.from_scores(-2) > 1).all()


def test_the_state_survives_inside_another_file(region, raster, tmp_path):
    mapped = train(region.stations, raster)
    other = xr.Dataset({"lon": ("station", [1.0]), "n_obs": ("window", [3])})
    assert MappedClimate.find_in(other) is None
    other.merge(with_prefix(mapped.state)).to_netcdf(tmp_path / "state.nc")
    loaded = MappedClimate.find_in(xr.load_dataset(tmp_path / "state.nc"))
    assert loaded.predict(raster.chunk()).midpoint_mean.chunks
    xr.testing.assert_identical(loaded.predict(raster).compute(), mapped.predict(raster).compute())


def test_stations_without_a_climate_or_covariates_are_left_out(whole):
    data = whole.where((whole.station != "S2") | (whole.time.dt.month < 4))
    with pytest.warns(xfpl.XfplWarning) as caught:
        mapped = train(
            data, site_covariates(whole).drop_sel(station="S0").isel(station=slice(None, None, -1))
        )
    assert all(name in str([str(w.message) for w in caught]) for name in ("S0", "S2"))
    assert mapped.positions.tolist() == [1, *range(3, 12)]
    np.testing.assert_allclose(
        mapped.space.altitudes(mapped.stations.values), whole.alt[mapped.positions] / 1000
    )


def test_a_missing_value_mark_is_no_altitude(whole):
    covariates = site_covariates(whole).copy(deep=True)
    covariates.altitude[3] = -9999
    with pytest.warns(xfpl.XfplWarning, match="impossible altitude: S3"):
        mapped = train(whole, covariates)
    assert 3 not in mapped.positions
    found = mapped.predict(column_of_sites([-430.0, 8848.0, -999.0, 9999.0, 1e20]))
    assert found.status.values.tolist() == [0, 0] + [xfpl.Status.NO_DATA] * 3
    assert found.midpoint_mean[2:].isnull().all()
