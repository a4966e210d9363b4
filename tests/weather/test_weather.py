import pickle

import numpy as np
import pytest
import xarray as xr
from networks import in_units, site_covariates

import xfpl


def answers(weather, data):
    data = data.isel(time=slice(200))
    return [
        weather.fill(data, quantiles=0.9),
        weather.simulate(data.time, members=2),
        weather.interpolate(data, site_covariates(data), members=1),
    ]


def test_a_saved_or_pickled_model_answers_alike(weather, gappy, tmp_path):
    weather.save(tmp_path / "weather.nc")
    assert xr.load_dataset(tmp_path / "weather.nc").attrs["xfpl_format_version"] == 2
    for copy in (xfpl.Weather.load(tmp_path / "weather.nc"), pickle.loads(pickle.dumps(weather))):
        assert repr(copy).startswith("<xfpl.Weather: 12 stations, covariates altitude\n")
        for one, other in zip(answers(copy, gappy), answers(weather, gappy), strict=True):
            xr.testing.assert_identical(one, other)


def test_names_units_and_unlabelled_stations_survive(gappy, tmp_path):
    data = in_units(gappy.isel(station=slice(4)), "kelvin", 1, 273.15)
    data = data.drop_vars("station").rename(station="site", tasmin="tn")
    data.fpl.weather().save(tmp_path / "weather.nc")
    weather = xfpl.Weather.load(tmp_path / "weather.nc")
    run = weather.simulate(data.time)
    assert (run.tasmin.dims, run.tasmin.units) == (("site", "time"), "kelvin")
    assert abs(run.tasmin.mean() - data.tn.mean()) < 1
    assert weather.fill(data).tasmin.notnull().all()


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: state.drop_vars("moments"),
        lambda state: state.assign(parents=state.parents + 1000),
        lambda state: state.isel(term=slice(5), other_term=slice(5)),
        lambda state: state.isel(station=slice(5)),
        lambda state: state.assign(mapped_position=state.mapped_position + 5),
    ],
)
def test_a_damaged_file_is_refused(weather, tmp_path, damage):
    weather.save(tmp_path / "weather.nc")
    damage(xr.load_dataset(tmp_path / "weather.nc")).to_netcdf(tmp_path / "damaged.nc")
    with pytest.raises(xfpl.InputError, match="damaged"):
        xfpl.Weather.load(tmp_path / "damaged.nc")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.tasmin, "Dataset with tasmin and tasmax"),
        (lambda ds: ds.drop_vars("tasmax"), "no tasmax"),
        (lambda ds: ds.rename(tasmin="tasmax", tasmax="tasmin"), "swapped"),
        (lambda ds: ds.drop_attrs(), "no units"),
        (lambda ds: ds.expand_dims(height=2), "one dimension of stations"),
        (lambda ds: ds.isel(time=slice(10)), "longer records"),
        (lambda ds: ds.isel(time=slice(0)), "no station or no day"),
        (lambda ds: ds.isel(station=[0, 0, 1]), "repeats S0"),
        (lambda ds: ds.resample(time="MS").mean(keep_attrs=True), "monthly"),
        (lambda ds: ds.drop_vars("station").chunk().isel(station=[0] * 5001), "5,000 stations"),
    ],
)
def test_bad_observations_are_refused(whole, change, message):
    with pytest.raises(xfpl.InputError, match=message):
        change(whole).fpl.weather()


@pytest.mark.parametrize(
    "options",
    [
        {"quantiles": [0, 0.5]},
        {"quantiles": "wide"},
        {"quantiles": []},
        {"members": 0},
        {"members": 1.5},
    ],
)
def test_bad_options_are_refused(weather, whole, options):
    with pytest.raises(xfpl.InputError, match=next(iter(options))):
        weather.fill(whole, **options)


def test_other_stations_and_missing_covariates_are_refused(weather, whole):
    with pytest.raises(xfpl.InputError, match="share no station"):
        weather.fill(whole.assign_coords(station=np.arange(12)))
    with pytest.raises(xfpl.InputError, match="needs the covariates altitude"):
        weather.interpolate(whole, site_covariates(whole).rename(altitude="forest"))
    few = whole.isel(station=[0, 1], time=slice(800))
    with pytest.raises(xfpl.InputError, match=r"weather\(covariates\)"):
        few.fpl.weather().interpolate(few, site_covariates(few))
    with pytest.raises(xfpl.InputError, match="needs 4"):
        few.fpl.weather(site_covariates(few))
