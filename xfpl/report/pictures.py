"""Draw the maps and diagnostics of a run."""

from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xfpl.distribution.options import PARAMETERS
from xfpl.plotting.panels import Drawn
from xfpl.regression.model_choice import OWN_FITS, ModelComparison

_NAMES = (*PARAMETERS, "location_se", "extrapolated", "pit", "qq", "e_mu")
PICTURES = tuple(f"{name}.png" for name in _NAMES)

_DPI = 120
# No thermometer is read more coarsely, in K.
_COARSEST_STEP = 1.0


def save(folder: Path, comparison: ModelComparison, fields: xr.Dataset, comment: str) -> None:
    plt.switch_backend("agg")
    for name, drawn in _draw(comparison, fields):
        figure = drawn if isinstance(drawn, Figure) else drawn.figure
        assert isinstance(figure, Figure)
        if comment:
            figure.suptitle(comment, fontsize="small", style="italic")
        figure.savefig(folder / f"{name}.png", dpi=_DPI, bbox_inches="tight")
        plt.close(figure)


def _draw(comparison: ModelComparison, fields: xr.Dataset) -> Iterator[tuple[str, Drawn]]:
    for name in _NAMES:
        if name in fields:
            yield name, fields.fpl.plot.map(name, stations=comparison.params[OWN_FITS])
    data, held_out = comparison.observations, comparison.params[comparison.chosen]
    yield "pit", data.fpl.plot.pit(held_out, resolution=_rounding_step(data.fpl.dtr()))
    yield "qq", data.fpl.plot.qq(held_out)
    yield "e_mu", comparison.scores.sel(model=comparison.chosen).fpl.plot.stations("e_mu")


def _rounding_step(ranges: xr.DataArray) -> float:
    """The usual gap between distinct values at a station."""
    gaps = [np.diff(np.unique(row[~np.isnan(row)].round(3))) for row in ranges.to_numpy()]
    return min(float(np.median(np.concatenate([*gaps, [_COARSEST_STEP]]))), _COARSEST_STEP)
