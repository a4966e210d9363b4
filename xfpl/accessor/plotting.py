"""``ds.fpl.plot``, which joins the figures of each subject."""

from xfpl.plotting.contrast import ContrastPlots
from xfpl.plotting.distributions import DistributionPlots
from xfpl.plotting.maps import MapPlots
from xfpl.plotting.regression import RegressionPlots
from xfpl.plotting.time_varying import TimePlots
from xfpl.plotting.weather import WeatherPlots


class PlotMethods(
    DistributionPlots, RegressionPlots, MapPlots, TimePlots, ContrastPlots, WeatherPlots
):
    """Matplotlib figures. Each returns its Axes if it has one panel, and otherwise its Figure.

    To draw into your own `ax`, select one panel's worth first, as in ``params.sel(season="JJA")``.
    """
