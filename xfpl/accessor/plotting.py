"""``ds.fpl.plot``, which joins the figures of each subject."""

from xfpl.plotting.changes import ChangePlots
from xfpl.plotting.distributions import DistributionPlots
from xfpl.plotting.regression import RegressionPlots
from xfpl.plotting.weather import WeatherPlots


class PlotMethods(DistributionPlots, RegressionPlots, ChangePlots, WeatherPlots):
    """Matplotlib figures. Each returns its Axes if it has one panel, and otherwise its Figure.

    A figure has a panel for each label of the dimensions that it does not draw, such as seasons and
    members. `col` names the one that runs along a row, and `ax` takes your own axes, one for each.
    """
