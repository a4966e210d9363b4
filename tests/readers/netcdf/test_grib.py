"""GRIB files that the tests write message by message."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from array_files import assert_range, grid
from helpers import nothing_computed

from xfpl.core.errors import InputError, MissingDependencyError
from xfpl.readers.open_observations import open_observations

eccodes = pytest.importorskip("eccodes")

READINGS = grid(days=72, freq="h")["tasmin"]
EXTREMES = grid("2019-12-20 01:00", 72, "h")
GEOMETRY = {
    "Ni": 3,
    "Nj": 2,
    "latitudeOfFirstGridPointInDegrees": 60.0,
    "latitudeOfLastGridPointInDegrees": 59.9,
    "longitudeOfFirstGridPointInDegrees": 0.1,
    "longitudeOfLastGridPointInDegrees": 0.3,
    "iDirectionIncrementInDegrees": 0.1,
    "jDirectionIncrementInDegrees": 0.1,
}


def message(field, edition=1, step=0, **keys):
    """A field that holds at its stamp, `step` hours into a forecast."""
    issued = pd.Timestamp(field["time"].item()) - pd.Timedelta(hours=step)
    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    dated = {"dataDate": int(f"{issued:%Y%m%d}"), "dataTime": 100 * issued.hour}
    for key, value in (GEOMETRY | dated | keys | {"bitsPerValue": 24}).items():
        eccodes.codes_set(handle, key, value)
    if "stepRange" not in keys:
        eccodes.codes_set(handle, "step", step)
    eccodes.codes_set_values(handle, field.values.ravel())
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def analyses(edition=1, parameter=167, **keys):
    return [message(field, edition, paramId=parameter, **keys) for field in READINGS]


def forecasts(every=1):
    """Hourly extremes as ERA5 has them: twelve steps of forecasts from 06:00 and 18:00."""
    for name, parameter, kind in [("tasmin", 202, "min"), ("tasmax", 201, "max")]:
        for field in EXTREMES[name][every - 1 :: every]:
            step = (int(field["time"].dt.hour) - 7) % 12 + 1
            keys = {"paramId": parameter, "stepType": kind, "stepRange": f"{step - 1}-{step}"}
            yield message(field, step=step, **keys)


def write(folder, messages):
    (folder / "download").write_bytes(b"".join(messages))
    return folder / "download"


@pytest.mark.parametrize("edition", [1, 2])
def test_analyses_stay_lazy_and_leave_no_index(tmp_path, edition, monkeypatch):
    path = write(tmp_path, analyses(edition)[::-1])
    with nothing_computed(), monkeypatch.context() as patch:
        patch.delattr(pickle, "load")
        found = open_observations(path, day_starts=0)
    days = READINGS.resample(time="1D")
    assert_range(pickle.loads(pickle.dumps(found)), {"tasmin": days.min(), "tasmax": days.max()})
    assert list(tmp_path.iterdir()) == [path]
    assert "as GRIB" in found.attrs["history"]


def test_analyses_forecasts_and_other_variables_in_one_file(tmp_path):
    path = write(tmp_path, [*analyses(), *forecasts(), *analyses(parameter=168)])
    found = open_observations(path, day_starts=0, keep="d2m")
    days = EXTREMES.resample(time="1D", closed="right")
    assert_range(found, {"tasmin": days.min()["tasmin"], "tasmax": days.max()["tasmax"]})
    for name in ("tas", "d2m"):
        np.testing.assert_allclose(found[name], READINGS.resample(time="1D").mean(), atol=1e-3)


def test_a_file_for_each_day_with_extremes_of_24_hours(tmp_path):
    days = grid(days=4)
    ends = days.assign_coords(time=days["time"] + pd.Timedelta(days=1))
    for day in range(4):
        (tmp_path / str(day)).write_bytes(
            b"".join(
                message(
                    ends[name][day], step=24, paramId=number, stepType=name[3:], stepRange="0-24"
                )
                for name, number in [("tasmin", 202), ("tasmax", 201)]
            )
        )
    found = open_observations(tmp_path / "*")
    assert_range(found, days)
    assert list(found.indexes["time"]) == list(days.indexes["time"])


def test_ensemble_members_stay_apart(tmp_path):
    members = [message(x + n, paramId=167, number=n) for x in READINGS[:24] for n in (0, 1)]
    found = open_observations(write(tmp_path, members), day_starts=0)
    np.testing.assert_allclose(found["tasmax"].diff("number"), 1, atol=1e-3)


def test_hourly_extremes_of_only_some_hours_give_no_day(tmp_path):
    with pytest.raises(InputError, match=r"cover 1 h.*6 h"):
        open_observations(write(tmp_path, forecasts(every=6)), day_starts=0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda whole: [*whole[:-1], whole[-1][:-30]], "damaged"),
        (lambda whole: [*whole, message(READINGS[9], step=3, paramId=167)], "overlap"),
        (lambda _: analyses(parameter=168), "among d2m"),
    ],
)
def test_refusals(tmp_path, change, cause):
    with pytest.raises(InputError, match=f"download.*{cause}"):
        open_observations(write(tmp_path, change(analyses())), day_starts=0)


def test_without_cfgrib_the_error_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cfgrib", None)
    with pytest.raises(MissingDependencyError, match="pip install"):
        open_observations(write(tmp_path, analyses()))


def test_a_file_for_each_member(tmp_path):
    for number in (3, 4):
        messages = analyses(setLocalDefinition=1, localDefinitionNumber=1, number=number)
        (tmp_path / f"{number}.grib").write_bytes(b"".join(messages))
    with open_observations(tmp_path / "*", day_starts=0) as found:
        assert found["member"].values.tolist() == [3, 4]
        np.testing.assert_allclose(found["tasmax"][1], READINGS.resample(time="D").max(), atol=1e-3)
