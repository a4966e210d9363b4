"""Draw the still maps and the diagnostics of a run.

Matplotlib spends most of its time on measuring and drawing ticks. So the panels get fixed margins
here, and all maps are drawn over one picture of their axes.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from xfpl.distribution.options import PARAMETERS
from xfpl.plotting import maps
from xfpl.plotting.panels import Drawn, by_step, set_text
from xfpl.regression.validation import OWN_FITS, ModelComparison
from xfpl.report.overview import Overview
from xfpl.report.rendering import DOTS_PER_INCH, encode_picture, figure_of, render_picture
from xfpl.scoring.scores import Pairing

_MAPS = (*PARAMETERS, "location_se", "dissimilarity")
# Earlier releases drew `extrapolated`, which must not be left among newer pictures.
PICTURES = tuple(f"{name}.png" for name in (*_MAPS, "extrapolated", "pit", "qq", "e_mu"))

# More cells than this would not show on a panel.
_MOST_CELLS_A_SIDE = 600
# In inches: around the panels, between them, and the width of the colour key.
_MARGIN, _GAP, _KEY_WIDTH = 1.0, 0.4, 0.16
# Until they are arranged, panels leave wide margins within their figure.
_ENLARGEMENT = 1.25
# No thermometer is read more coarsely, in K.
_COARSEST_STEP = 1.0


def save_pictures(
    folder: Path, comparison: ModelComparison, overview: Overview, comment: str
) -> dict[str, bytes]:
    """Write each picture as a PNG, and return them by name."""
    plt.switch_backend("agg")
    # A user's own settings of matplotlib could break the fixed margins.
    with plt.style.context("default"):
        pictures = dict(_draw_maps(overview, comparison.params[OWN_FITS], comment))
        for name, drawn in _draw_diagnostics(comparison):
            with _arranged(drawn, comment) as figure:
                pictures[name] = render_picture(figure)
    for name, picture in pictures.items():
        (folder / f"{name}.png").write_bytes(picture)
    return pictures


def _draw_maps(
    overview: Overview, own_fits: xr.Dataset, comment: str
) -> Iterator[tuple[str, bytes]]:
    overview = overview.thin(math.ceil(max(overview.land.shape) / _MOST_CELLS_A_SIDE))
    steps = overview.steps
    fields = overview.fields.isel({steps.dim: steps.in_print}, missing_dims="ignore")
    if not steps.is_seasonal:
        own_fits = own_fits.sel({steps.dim: fields[steps.dim]})
    raster = maps.RasterMap(overview.frame, overview.land, list(by_step(fields["location"])))
    with _arranged(raster.show(fields["location"], None), comment) as figure:
        canvas, key = FigureCanvasAgg(figure), figure.axes[-1]
        key.set_visible(False)
        canvas.draw()
        key.set_visible(True)
        background = canvas.copy_from_bbox(figure.bbox)
        for name in (name for name in _MAPS if name in fields):
            raster.show(fields[name].broadcast_like(fields["location"]), own_fits)
            canvas.restore_region(background)
            for axes in raster.panels.axes:
                _draw_contents(axes)
            figure.draw_artist(key)
            yield name, encode_picture(canvas)


def _draw_contents(axes: Axes) -> None:
    for artist in (axes.patch, *axes.images, *axes.lines, *axes.collections, *axes.spines.values()):
        axes.draw_artist(artist)


def _draw_diagnostics(comparison: ModelComparison) -> Iterator[tuple[str, Drawn]]:
    held_out = comparison.params[comparison.chosen]
    pairing = Pairing.from_observations(comparison.observations, held_out, None, "time")
    step = _find_rounding_step(pairing.values.transpose(..., pairing.dim))
    yield "pit", comparison.observations.fpl.plot.pit(held_out, resolution=step)
    yield "qq", comparison.observations.fpl.plot.qq(held_out)
    yield "e_mu", comparison.scores.sel(model=comparison.chosen).fpl.plot.stations("e_mu")


@contextmanager
def _arranged(drawn: Drawn, comment: str) -> Iterator[Figure]:
    """A figure whose panels have fixed margins, and which is closed afterwards."""
    figure = figure_of(drawn)
    places = {axes: place for axes in figure.axes if (place := axes.get_subplotspec())}
    first = next(iter(places))
    rows, columns, _, _ = places[first].get_geometry()
    panel = _ENLARGEMENT * figure.get_size_inches() * first.get_position().size
    pitch = panel + _GAP
    whole = pitch * (columns, rows) - _GAP
    size = whole + _MARGIN * np.array([2.5, 2])  # the key and its label are on the right
    figure.set(layout_engine="none", dpi=DOTS_PER_INCH, size_inches=size)
    for axes in figure.axes:
        if place := places.get(axes):
            corner, extent = pitch * (place.colspan.start, rows - place.rowspan.stop), panel
        else:  # the colour key
            axes.set_box_aspect(None)
            corner, extent = (whole[0] + _GAP / 2, 0.1 * whole[1]), (_KEY_WIDTH, 0.8 * whole[1])
        axes.set_position((*np.add(corner, _MARGIN) / size, *extent / size))
    if comment:
        title = figure.suptitle("", y=1 - 0.45 * _MARGIN / size[1], size="small", style="italic")
        set_text(title, comment)
    try:
        yield figure
    finally:
        plt.close(figure)


def _find_rounding_step(ranges: xr.DataArray) -> float:
    """The usual gap between distinct values at a station."""
    gaps = [np.diff(np.unique(row[~np.isnan(row)].round(3))) for row in ranges.to_numpy()]
    return min(float(np.median(np.concatenate([*gaps, [_COARSEST_STEP]]))), _COARSEST_STEP)
