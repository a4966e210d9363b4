import numpy as np
import pytest
from networks import make_network, punch_gaps

import xfpl


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_series_shows_its_filled_days_and_band(calendar):
    data = punch_gaps(make_network(3, years=2, calendar=calendar), years=0)
    weather, data = data.fpl.weather(), data.sel(time="2002")
    filled = weather.fill(data, quantiles=[0.9, 0.1]).sel(station="S1")
    axes = filled.fpl.plot.filled("dtr")
    axes.figure.canvas.draw()
    np.testing.assert_array_equal(np.isfinite(axes.lines[-1].get_ydata()), filled.filled)
    heights = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert heights.max() == pytest.approx(filled.dtr_quantiles.max())
    assert "10 to 90%" in [text.get_text() for text in axes.get_legend().get_texts()]
    figure = weather.fill(data, members=5).isel(station=[1]).fpl.plot.filled()
    assert [len(axes.collections) for axes in figure.axes] == [1, 1, 1]
    with pytest.raises(xfpl.InputError, match="one station"):
        weather.fill(data).fpl.plot.filled()


def test_a_days_map_shows_that_day_and_its_reports(region, raster):
    data = region.stations.isel(station=slice(8), time=slice(800))
    fields = data.fpl.weather(raster).interpolate(data.sel(time="1992-07"), raster).compute()
    axes = fields.fpl.plot.day("1992-07-15", "tasmax", stations=data)
    assert axes.get_title() == "maximum, 1992-07-15"
    day = {"time": "1992-07-15"}
    assert axes.images[0].get_array().max() == pytest.approx(fields.tasmax.sel(day).max())
    dots = next(c.get_array() for c in axes.collections if c.get_array() is not None)
    np.testing.assert_allclose(dots, data.tasmax.sel(day).dropna("station"))
    assert len(fields.isel(time=0).fpl.plot.day().axes) >= 3
    with pytest.raises(xfpl.InputError, match="1992-07-01"):
        fields.fpl.plot.day("1993-01-01")
    data = data.copy(deep=True)
    data["tasmax"].loc[day] = [-9999, *[40] * 7]
    members = fields.expand_dims(member=2)
    figure = members.fpl.plot.day("1992-07-15", "tasmax", col="member", vmax=30)
    assert figure.axes[1].get_title() == "member 1\nmaximum, 1992-07-15"
    assert figure.axes[1].images[0].norm.vmax == 30
    axes = fields.fpl.plot.day("1992-07-15", "tasmax", stations=data)
    assert axes.collections[-1].get_array().min() == 40
