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
    with pytest.raises(xfpl.InputError, match="ax has 1"):
        params.fpl.plot.stations(ax=plt.subplots()[1])
    with pytest.raises(xfpl.InputError, match="no raster"):
        params.drop_vars("lon").fpl.plot.map()
    with pytest.raises(xfpl.InputError, match="coefficients=True"):
        params.fpl.plot.coefficients()


def test_names_in_any_script_are_drawn_without_warnings(region):
    names = ["東京 서울", "दिल्ली กรุงเทพ", "القاهرة\t😀", "Москва Ås"]
    stations = region.stations.isel(station=slice(4)).assign_coords(station_name=("station", names))
    figure = stations.fpl.plot.histogram(seasons={"冬": [1]}, models=[])
    figure.canvas.draw()
    assert figure.axes[3].get_title().startswith("4 Москва Ås")
    region.dem.assign_attrs(long_name="標高 ऊँचाई").fpl.plot.map().figure.canvas.draw()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"col": "member"}, "panels can be over season"),
        ({"col_wrap": 0}, "col_wrap is 0"),
        ({"ax": "left"}, "other than Axes"),
        ({"levels": 0.5}, "levels is 0.5"),
        ({"vmin": 3, "vmax": 1}, "vmin < vmax"),
        ({"var": "height"}, "choose from location"),
    ],
)
def test_wrong_options_are_named(params, options, message):
    with pytest.raises(xfpl.InputError, match=message):
        params.fpl.plot.map(**options)


def test_a_long_label_is_wrapped_and_keeps_its_units(region):
    attrs = {"long_name": "the change " * 12, "units": "degC dayr-1"}
    figure = region.dem.assign_attrs(attrs).fpl.plot.map().figure
    figure.canvas.draw()
    label = figure.axes[-1].yaxis.label
    assert label.get_text().endswith("(°C per decade)")
    assert all(figure.bbox.contains(*corner) for corner in label.get_window_extent().corners())
