"""What every trained object promises. A new class joins by a line in `KINDS`."""

import pickle

import pytest
import xarray as xr

import xfpl

# How to train each kind on (observations, covariates of the stations), and how to apply it.
KINDS = {
    "Regression": (lambda ds, x: ds.fpl.regress(x, spatial=True), lambda m, ds, x: m.predict(x)),
    "Conditional": (
        lambda ds, x: ds.fpl.condition(ds[["tas"]]),
        lambda m, ds, x: m.predict(ds.isel(time=slice(5))),
    ),
    "Climate": (
        lambda ds, x: ds.fpl.climate(x),
        lambda m, ds, x: m.indicators(x, confidence=0.9),
    ),
    "Weather": (
        lambda ds, x: ds.fpl.weather(x),
        lambda m, ds, x: m.interpolate(ds.isel(time=slice(5)), x),
    ),
    "Adjustment": (
        lambda ds, x: xfpl.Adjustment.train(ds, ds.isel(station=0, drop=True), x),
        lambda m, ds, x: m.adjust(ds.isel(station=0, time=slice(5), drop=True)),
    ),
}


@pytest.fixture(scope="module")
def inputs(region, raster):
    ds = region.stations.isel(station=slice(6))
    return ds, ds.fpl.covariates(raster)[["altitude", "easting", "northing"]]


@pytest.fixture(scope="module", params=KINDS)
def kind(request, inputs):
    train, apply = KINDS[request.param]
    return getattr(xfpl, request.param), train(*inputs), lambda model: apply(model, *inputs)


def test_every_way_back_gives_the_same_numbers(kind, tmp_path):
    cls, model, apply = kind
    model.save(tmp_path / "model.nc")
    copies = (
        cls.from_dataset(model.to_dataset()),
        cls.from_dataset(model.to_dataset().chunk()).compute(),
        cls.from_dataset(xr.load_dataset(tmp_path / "model.nc")),
        cls.load(tmp_path / "model.nc"),
        xfpl.load(tmp_path / "model.nc"),
        pickle.loads(pickle.dumps(model)),
    )
    expected = apply(model)
    for copy in copies:
        assert type(copy) is cls
        xr.testing.assert_allclose(apply(copy), expected)


def test_changing_the_dataset_leaves_the_object_alone(kind):
    _, model, apply = kind
    before = apply(model)
    for values in model.to_dataset().values():
        if values.dtype.kind == "f":
            values.values[...] = 0
    xr.testing.assert_identical(apply(model), before)


def test_printing_says_what_it_learnt_from_and_what_to_do_next(kind):
    cls, model, _ = kind
    first, years, uses = repr(model).splitlines()
    assert first.startswith(f"<xfpl.{cls.__name__}: ") and "6" in first
    assert "1991–1996" in years
    calls = [word.partition("(")[0] for word in uses.strip(" >").removeprefix("use ").split("), ")]
    assert all(hasattr(model, call.split(", ")[-1]) for call in calls)


def test_other_content_is_refused_with_a_remedy(kind, inputs, tmp_path):
    cls, model, _ = kind
    xfpl.write(inputs[0].fpl.fit(), tmp_path / "params.nc")
    for load, remedy in ((xfpl.load, "open_dataset"), (cls.load, f"{cls.__name__}.save")):
        with pytest.raises(xfpl.InputError, match=rf"params\.nc.*parameters.*{remedy}"):
            load(tmp_path / "params.nc")
    for data in (inputs[0], "model.nc"):
        with pytest.raises(xfpl.InputError, match="not an xfpl model"):
            cls.from_dataset(data)
    with pytest.raises(xfpl.InputError, match="damaged"):
        cls.from_dataset(xr.Dataset(attrs=model.to_dataset().attrs))
    with pytest.raises(xfpl.InputError, match="upgrade xfpl"):
        cls.from_dataset(model.to_dataset().assign_attrs(xfpl_format_version=99))
