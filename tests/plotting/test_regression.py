"""Covariates and coefficients."""

from numpy.testing import assert_allclose


def test_covariates_and_coefficients(region, raster):
    covariates = region.stations.fpl.covariates(raster)
    figure = region.stations.fpl.plot.covariates(covariates)
    assert figure.axes[3].get_xlabel() == "altitude (m)"
    assert_allclose(figure.axes[3].lines[0].get_xdata(), covariates["altitude"])
    held_out = region.stations.fpl.cross_validate(covariates, folds=3, coefficients=True)
    effects = held_out["coefficients"].sel(covariate="altitude", season="JJA")
    assert_allclose(effects.fpl.plot.coefficients().lines[1].get_ydata(), effects.median("fold"))
    assert len(held_out.sel(quantile=0.5).fpl.plot.coefficients().axes) == 6


def test_covariates_against_a_temperature(region, raster):
    days, altitude = region.stations, raster[["altitude"]]
    axes = days.fpl.plot.covariates(altitude, var="tasmin", seasons=None)
    assert axes.get_ylabel() == "tasmin: median (°C)"
    assert_allclose(axes.lines[0].get_ydata(), days["tasmin"].median("time"), atol=0.06)
