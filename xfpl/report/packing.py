"""Pack layers of numbers into few bytes, for ``static/unpack.js`` to read.

Each number is rounded to a whole count of its layer's precision; nothing else is lost. Neighbours
are alike, so only the difference from the previous place is kept. The layers of a map are alike
too, so each layer's differences are predicted from those of earlier layers. What the prediction
misses nearly always fits in one byte, and compresses to about half of that.
"""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xfpl.core.types import Floats

_MOST_PREDICTORS = 20
_SAMPLED_PLACES = 10_000
# With weights in such fractions, Python and the browser compute exactly the same prediction.
_WEIGHT_FRACTION, _LARGEST_WEIGHT = 256, 8
# This byte says that the number is the next in a list of large ones, of eight bytes each.
_LARGE = -128
# Up to this, a prediction is exact in double precision. It is millions of interquartile ranges.
_LARGEST_COUNT = 2**35


def pack_layers(layers: NDArray[Any], precision: ArrayLike = 1) -> dict[str, Any]:
    """Pack numbers on (layer, place), with one `precision` for all layers or one for each.

    NaN becomes zero, so the caller must record it elsewhere.
    """
    precisions = np.broadcast_to(np.asarray(precision, float), len(layers))
    differences = np.empty(layers.shape)
    small, large, weights = np.empty(layers.shape, np.int8), [], []
    for index, layer in enumerate(layers):
        counts = np.rint(layer / precisions[index]).clip(-_LARGEST_COUNT, _LARGEST_COUNT)
        counts[np.isnan(counts)] = 0
        differences[index] = np.diff(counts, prepend=0)
        earlier = differences[max(index - _MOST_PREDICTORS, 0) : index]
        weights.append(_fit_weights(earlier, differences[index]))
        misses = differences[index] - np.floor(weights[-1] @ earlier + 0.5)
        is_large = abs(misses) >= abs(_LARGE)
        small[index] = np.where(is_large, _LARGE, misses)
        large.append(misses[is_large].astype("<f8"))
    return {
        "places": layers.shape[1],
        "precisions": precisions.tolist(),
        "weights": [row.tolist() for row in weights],
        "small": _compress(small.tobytes()),
        "large": _compress(b"".join(row.tobytes() for row in large)),
    }


def _fit_weights(earlier: Floats, target: Floats) -> Floats:
    """Least squares on a sample of the places, with a ridge for layers that are constant."""
    every = max(target.size // _SAMPLED_PLACES, 1)
    predictors, wanted = earlier[:, ::every], target[::every]
    # The jumps from one row of the map to the next would outweigh all the ordinary steps.
    sizes = abs(predictors).sum(axis=0) + abs(wanted)
    weighted = predictors / (1 + sizes)
    gram = weighted @ predictors.T + np.eye(len(earlier))
    weights = np.linalg.solve(gram, weighted @ wanted).clip(-_LARGEST_WEIGHT, _LARGEST_WEIGHT)
    return np.rint(weights * _WEIGHT_FRACTION) / _WEIGHT_FRACTION


def _compress(content: bytes) -> str:
    # Looking for repeats longer than runs takes many times as long, and finds few.
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    return base64.b64encode(compressor.compress(content) + compressor.flush()).decode()
