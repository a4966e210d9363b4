"""What all figures share: users' text, and refusals."""

import matplotlib.pyplot as plt
import pytest

import xfpl


@pytest.fixture(scope="module")
def params(region):
    return region.stations.fpl.fit()


def test_names_are_not_read_as_mathematics(region):
    names = ["$x_$", r"$\frac$ <b>"]
    figure = (
        region.stations.isel(station=[0, 1])
        .assign_coords(station_name=("station", names))
        .fpl.plot.histogram()
    )
    figure.canvas.draw()
    assert r"\$x_\$" in figure.axes[0].get_title()
    assert len(figure.axes) == 8


def test_what_cannot_be_drawn_is_refused(region, params):
    with pytest.raises(xfpl.InputError, match="120 panels"):
        region.stations.fpl.plot.histogram()
    with pytest.raises(xfpl.InputError, match="ax is one"):
        params.fpl.plot.stations(ax=plt.subplots()[1])
    with pytest.raises(xfpl.InputError, match="no raster"):
        params.fpl.plot.map()
    with pytest.raises(xfpl.InputError, match="coefficients=True"):
        params.fpl.plot.coefficients()


def test_names_in_any_script_are_drawn_without_warnings(region):
    names = ["東京 서울", "दिल्ली กรุงเทพ", "القاهرة\t😀", "Москва Ås"]
    stations = region.stations.isel(station=slice(4)).assign_coords(station_name=("station", names))
    figure = stations.fpl.plot.histogram(seasons={"冬": [1]}, models=[])
    figure.canvas.draw()
    assert figure.axes[3].get_title().startswith("4 Москва Ås")
    region.dem.assign_attrs(long_name="標高 ऊँचाई").fpl.plot.map().figure.canvas.draw()
