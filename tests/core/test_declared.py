"""What a file declares about its values, against what the netCDF4 library makes of it."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from xfpl.core import declared

PACKED = {"scale_factor": 0.01, "add_offset": 3.0}
CASES = {
    "range": ("f4", {"valid_range": np.float32([-20.1, 50])}, [-21, -20.1, 50, 51]),
    "minimum": ("i2", {"valid_min": np.int16(-5000), **PACKED}, [-5001, -5000, 0, 7]),
    "maximum": ("i4", {"valid_max": np.int32(300), **PACKED}, [-9, 299, 300, 301]),
    "unsigned": ("u2", {"valid_range": np.uint16([1, 2000]), **PACKED}, [0, 1, 2000, 2001]),
    "negative scale": ("i2", {"valid_min": np.int16(0), "scale_factor": -0.5}, [-1, 0, 1, 2]),
    "marks": ("i2", {"missing_value": np.int16([-1, -2]), **PACKED}, [-1, -2, -3, 0]),
    "unsigned bytes": (
        "i1",
        # Without a mark, an older netCDF4 fails to make its masked array.
        {"_Unsigned": "true", "valid_max": np.int8(-6), "missing_value": np.int8(1)},
        [1, -6, -5, 127],
    ),
    **{f"unwritten {kind}": (kind, {}, [1, 2]) for kind in ("i2", "u2", "i4", "u4", "f4", "f8")},
    "unwritten and packed": ("i2", PACKED, [-32766, 32767]),
}


@pytest.mark.filterwarnings("ignore:variable 'z' has multiple fill values")
@pytest.mark.parametrize("options", [{}, {"mask_and_scale": False}, {"chunks": {"x": 2}}], ids=str)
@pytest.mark.parametrize("case", CASES)
def test_values_are_those_that_the_netcdf_library_gives(tmp_path, case, options):
    kind, attrs, stored = CASES[case]
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("x", 4)
        variable = file.createVariable("z", kind, "x")
        variable[: len(stored)] = stored
        variable.setncatts(attrs)
        variable.set_auto_maskandscale(True)
        expected = np.ma.filled(variable[:].astype(float), np.nan)
    assert 0 < np.isnan(expected).sum() < 4
    with xr.open_dataarray(tmp_path / "a.nc", **options) as opened:
        found = declared.decode(opened)
        assert bool(found.chunks) == ("chunks" in options)
        np.testing.assert_allclose(found, expected, rtol=1e-6)
        xr.testing.assert_identical(declared.decode(found), found)


@pytest.mark.parametrize(
    ("unit", "limits", "values"),
    [
        ("degC", [150.0, 400.0], [-5.0, 20.0]),
        ("degC", [0.0, 400.0], [-5.0, 20.0]),
        ("degF", [150.0, 400.0], [23.0, 68.0]),
        ("K", [-50.0, 50.0], [268.0, 293.0]),
        ("degC", np.uint16([1, 2000]), [-5.0, 20.0]),
    ],
)
def test_limits_left_over_from_other_units_or_a_packing_drop_nothing(unit, limits, values):
    data = xr.DataArray(values, attrs={"units": unit, "valid_range": limits})
    assert declared.decode(data).values.tolist() == values


def test_a_range_keeps_its_own_limits_but_not_those_of_its_extremes():
    ranges = xr.DataArray([5.0, 45.0], attrs={"units": "K", "valid_range": [0.0, 40.0]})
    assert declared.decode(ranges, is_difference=True).count() == 1
    inherited = ranges.assign_attrs(valid_range=[150.0, 400.0])
    assert declared.decode(inherited, is_difference=True).count() == 2


def test_float_limits_of_packed_values_are_in_unpacked_units():
    attrs = {"units": "K", "valid_range": np.float32([200, 330]), "scale_factor": 0.1}
    found = declared.decode(xr.DataArray(np.int16([1999, 2000, 3300, 3301]), attrs=attrs))
    np.testing.assert_allclose(found, [np.nan, 200, 330, np.nan])


@pytest.mark.parametrize("mark", ["-77.7", np.float64(-77.7)], ids=["text", "double"])
def test_a_mark_of_another_type_than_its_values_is_found(mark):
    values = xr.DataArray(np.float32([-77.7, 1]))
    values.encoding = {"dtype": "float32", "missing_value": mark}
    np.testing.assert_array_equal(declared.decode(values), [np.nan, 1])


def test_the_packing_step_is_known_before_and_after_xarray_unpacks():
    raw = xr.Dataset({"z": ("x", np.int16([1]), PACKED)})
    assert declared.packing_step(raw["z"]) == declared.packing_step(xr.decode_cf(raw)["z"]) == 0.01
    assert declared.packing_step(xr.DataArray([1.5])) == 0
