"""How the values on a map become colours, and the key that explains them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize
from numpy.typing import NDArray

from xfpl.core import metadata
from xfpl.plotting import basemap
from xfpl.plotting.lettering import plain, set_text
from xfpl.plotting.panels import (
    COLOURS,
    Panels,
    with_units,
)

_SIGNED = {"e_mu", "e_sigma", "tail_weight", "difference"}
_KNOWN_BY_NAME = {"e_mu", "e_sigma", "dissimilarity"}
# The first flag is the usual one, and gets a calm colour that is not the sea's.
_USUAL_FLAG = "#f4efe1"


@dataclass(frozen=True)
class ColourScale:
    """The colours of one variable, which all panels share."""

    colours: Colormap | str
    norm: Normalize
    label: str
    # The ends of the scale that some values lie beyond, as matplotlib names them.
    extend: str = "neither"
    # The meanings of the values, if they are flags.
    names: tuple[str, ...] = ()

    @classmethod
    def from_values(
        cls,
        values: xr.DataArray,
        shown: NDArray[Any],
        centred: bool | None,
        percentiles: tuple[int, int],
    ) -> Self:
        """The colours span `percentiles` of the values that are `shown`."""
        label, known = _describe(values), shown[np.isfinite(shown)]
        if flags := _find_flags(values, known):
            colours = [_USUAL_FLAG, *(COLOURS[i % 5] for i in range(2, len(flags) + 1))]
            numbers = np.array(list(flags), dtype=float)
            norm = BoundaryNorm(np.append(numbers - 0.5, numbers[-1] + 0.5), len(flags))
            return cls(ListedColormap(colours), norm, label, names=tuple(flags.values()))
        low, high = np.percentile(known, percentiles) if known.size else (0.0, 1.0)
        if centred is None and values.name == "dissimilarity":
            centred, low, high = True, 0.0, 2 * basemap.MOST_DISSIMILARITY
        elif centred or (centred is None and (values.name in _SIGNED or low < 0 < high)):
            centred = True
            high = max(-low, high) or 1.0
            low = -high
        beyond = (known < low).any() + 2 * (known > high).any()
        extend = ("neither", "min", "max", "both")[beyond]
        colour_map = basemap.DIVERGING if centred else basemap.choose_sequential(values.attrs)
        return cls(colour_map, Normalize(low, high), label, extend)

    @property
    def options(self) -> dict[str, Any]:
        return {"cmap": self.colours, "norm": self.norm}

    def add_key(self, panels: Panels, coloured: Any, earlier: Colorbar | None = None) -> Colorbar:
        """Draw the key beside the panels, or in the place of an earlier one."""
        place: dict[str, Any] = {"ax": panels.axes, "shrink": 0.7, "aspect": 30}
        if earlier is not None:
            earlier.ax.clear()
            earlier.ax.set_axes_locator(None)  # type: ignore[arg-type]
            place = {"cax": earlier.ax}
        key = panels.figure.colorbar(coloured, extend=self.extend, **place)
        set_text(key.ax.yaxis.label, self.label)
        if isinstance(self.norm, BoundaryNorm):
            middles = (self.norm.boundaries[1:] + self.norm.boundaries[:-1]) / 2
            key.set_ticks(middles, labels=[plain(name) for name in self.names])
            key.minorticks_off()
        return key


def _describe(values: xr.DataArray) -> str:
    text = values.name if values.name in _KNOWN_BY_NAME else values.attrs.get("long_name")
    label = with_units(text or values.name or "", values.attrs)
    for name in {"quantile", "threshold"} & values.coords.keys():
        label += f", at {float(values[name]):g}"
    return label


def _find_flags(values: xr.DataArray, known: NDArray[Any]) -> dict[int, str]:
    """The meanings of the flags that occur, if the values are flags."""
    if values.dtype == bool:
        return {0: "no", 1: "yes"}
    named = sorted(metadata.flag_meanings(values).items())
    return {int(flag): name.replace("_", " ") for flag, name in named if flag in known}
