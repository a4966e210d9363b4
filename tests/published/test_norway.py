"""Against the paper's published results and the best known optima, on the Norway data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import LEVELS, PARAMETERS, SEASONS, as_fpl, check_loss
from numpy.testing import assert_allclose

import xfpl

METHODS = ["quantiles", "likelihood", "starship"]
PAPER = ["easting", "northing", "altitude", "distance_to_sea", "tas_mean", "tas_sd"]


@pytest.fixture(scope="module")
def norway(data):
    return data / "norway"


@pytest.fixture(scope="module")
def twin(norway):
    """112 stations, of which 80 are reconstructed from published fits."""
    return xr.load_dataset(norway / "twin_112.nc")


@pytest.fixture(scope="module")
def real(norway, twin):
    return xr.load_dataset(norway / "stations.nc").sel(
        station=twin["station"][twin["observed"] == 1].values
    )


@pytest.fixture(scope="module")
def relief(norway):
    return xfpl.raster_covariates(norway / "dem.tif", terrain=True)


def table(path, like=None):
    found = pd.read_csv(path, index_col=["station", "season"]).to_xarray().sel(season=SEASONS)
    return found if like is None else found.sel(station=like["station"].values)


def samples(data):
    for station, series in data.fpl.dtr().groupby("station"):
        for season, days in series.groupby("time.season"):
            yield (
                {"station": station, "season": season},
                np.sort(days.to_series().dropna().to_numpy(float)),
            )


def coverage(data, held_out):
    errors = abs(data.fpl.dtr().groupby("time.season").median() - held_out["location"])
    return float((errors < 1.645 * held_out["location_se"]).mean())


def test_cleaning_leaves_the_published_stations_and_days(norway, relief, real):
    with pytest.warns(xfpl.XfplWarning, match="[86] of 46 stations left out"):
        model = xr.load_dataset(norway / "stations.nc").fpl.regress(relief[["altitude"]])
    assert set(model.stations.values) == set(real["station"].values)
    assert real.fpl.fit()["n_obs"].sum() == 190_090


def test_every_series_reaches_the_best_known_loss(norway, real):
    params, best = real.fpl.fit(), table(norway / "optima/marginal.csv")
    for where, y in samples(real):
        d = as_fpl(params.sel(where))
        loss = abs(y - d.quantile((np.arange(y.size) + 0.5) / y.size)).mean()
        assert loss <= 1.002 * best["loss"].sel(where), where
        assert d.support()[0] <= y[0] and y[-1] <= d.support()[1] and d.quantile(1e-4) >= 0
    assert (params["status"] == 0).sum() == 128


def test_every_row_of_quantiles_reaches_the_best_known_loss(norway):
    q = table(norway / "published/leave_one_out_quantiles.csv").to_dataarray("quantile")
    q = q.assign_coords(quantile=LEVELS)
    params = xfpl.fit_quantiles(q)
    loss = abs(params.fpl.quantile(LEVELS) - q).mean("quantile")
    assert (loss <= 1.01 * table(norway / "optima/from_quantiles.csv")["loss"]).sum() == 448
    assert (params.fpl.quantile(1e-4) >= 0).all()


@pytest.mark.parametrize("name", ["marginal_fits", "leave_one_out_fits"])
def test_the_authors_parameters_get_the_authors_scores(norway, real, name):
    theirs = table(norway / f"published/{name}.csv", real)
    d = xfpl.FPL.from_lambdas(*(theirs[f"lambda{i}"].values for i in range(1, 6)))
    params = xr.Dataset(
        {n: (theirs["crps"].dims, getattr(d, n)) for n in PARAMETERS}, theirs.coords
    )
    assert_allclose(real.fpl.crps(params), theirs["crps"], atol=1e-4)
    assert_allclose(real.fpl.calibration(params)["e_mu"], theirs["e_mu"], atol=1e-4)


def test_every_quantile_regression_is_exact(norway, real, twin):
    covariates = twin[PAPER].sel(station=real["station"].values)
    predicted, y = real.fpl.regress(covariates).quantiles(covariates), real.fpl.dtr().astype(float)
    best = pd.read_csv(norway / "optima/quantile_regression.csv", index_col=[0, 1])[
        "mean_check_loss"
    ]
    for season, days in y.groupby("time.season"):
        residuals = (days - predicted.sel(season=season)).transpose("quantile", ...).values
        losses = [
            check_loss(r[~np.isnan(r)], level) for r, level in zip(residuals, LEVELS, strict=True)
        ]
        assert_allclose(losses, best[season], rtol=1e-6)


def test_the_six_models_score_as_published(norway, real):
    theirs = (
        table(norway / "published/crps_by_family.csv", real).to_dataarray("model").mean("station")
    )
    ours = real.fpl.compare()["crps"].mean("station")
    assert (abs(ours - theirs) < 0.005).sum() == 24


@np.errstate(divide="ignore")
def test_each_method_is_best_by_its_own_objective(real):
    fits = [real.fpl.fit(method=method) for method in METHODS]
    for where, y in samples(real):
        u, ds = (np.arange(y.size) + 0.5) / y.size, [as_fpl(fit.sel(where)) for fit in fits]
        losses = [
            [abs(y - d.quantile(u)).mean() for d in ds],
            [-d.logpdf(y).mean() for d in ds],
            [-np.mean(u * np.log(d.cdf(y)) + (1 - u) * np.log(d.sf(y))) for d in ds],
        ]
        assert (np.diag(losses) <= np.min(losses, axis=1) + 1e-12).all(), where


def test_leave_one_out_gives_the_papers_table(twin):
    covariates = twin[PAPER].assign(distance_to_sea=twin["distance_to_sea_as_published"])
    crps = twin.fpl.crps(twin.fpl.cross_validate(covariates)).mean("station")
    assert_allclose(crps, [1.634, 2.307, 2.160, 1.767], atol=0.01)


def test_the_spatial_model_beats_the_paper_with_an_honest_error(twin, relief):
    covariates = twin.fpl.covariates(relief).assign(twin[["tas_mean", "tas_sd"]].data_vars)
    held_out = twin.fpl.cross_validate(covariates, spatial=True)
    assert (twin.fpl.crps(held_out).mean("station") <= [1.632, 2.185, 1.945, 1.763]).all()
    assert 0.86 < coverage(twin, held_out) < 0.94


@pytest.mark.parametrize("block_size", [None, 30])
def test_the_spatial_model_beats_the_linear_on_real_stations(real, relief, block_size):
    spatial = real.fpl.cross_validate(relief, spatial=True, block_size=block_size)
    for covariates in (relief, relief[PAPER[:4]]):
        linear = real.fpl.cross_validate(covariates, block_size=block_size)
        assert ((real.fpl.crps(spatial) - real.fpl.crps(linear)).mean("station") < 0).all()
    assert 0.85 < coverage(real, spatial) < 0.95
