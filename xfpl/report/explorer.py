"""The map to explore: a page of its own, and its data as JSON for the scripts in ``static/``."""

import base64
import html
import json
import math
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.typing import ArrayLike

from xfpl.core import units, variables
from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.errors import InputError, listing
from xfpl.core.paths import PathLike
from xfpl.core.types import Floats
from xfpl.covariates.at_stations import locate_stations
from xfpl.distribution.options import PARAMETERS
from xfpl.geography.stations import station_labels
from xfpl.parameters import daily
from xfpl.parameters.dataset import Quantity, validate_parameters
from xfpl.plotting import basemap
from xfpl.plotting.panels import unit_symbol
from xfpl.report.overview import PLACE, STATUSES, Overview, Steps, find_unlike
from xfpl.report.rendering import MOST_DATA_BYTES, render_page
from xfpl.scoring.scores import Pairing
from xfpl.writers import atomic

# The median and the interquartile range are kept to this share of the last digit that is shown.
_SHARE_OF_LAST_DIGIT = 0.05
# The precision of tail_weight, left_shape and right_shape. The last matters most to wide days.
_SHAPE_PRECISIONS = (0.002, 0.002, 0.001)
# Up to so many numbers, the page has room to keep them this much more precisely.
_FEW_NUMBERS, _FINER = 1_000_000, 8
_FACT_PRECISIONS: dict[Any, float] = {"status": 1, "unlike": 1, "altitude": 1, "course": 0.1}
# The bins of a histogram are as narrow as the last digit, unless they would be too many.
_FEWEST_BINS, _MOST_BINS = 36, 1000

_MOST_PREDICTORS = 20
_SAMPLED_PLACES = 10_000
# With weights in such fractions, Python and the browser compute exactly the same prediction.
_WEIGHT_FRACTION, _LARGEST_WEIGHT = 256, 8
# This byte says that the number is the next in a list of large ones, of eight bytes each.
_LARGE = -128
# Up to this, a prediction is exact in double precision. It is millions of interquartile ranges.
_LARGEST_COUNT = 2**35


class Explorer:
    """A map to explore. A notebook shows it, and `save` writes it to a file."""

    def __init__(self, page: str) -> None:
        self._page = page

    def save(self, path: PathLike) -> None:
        """Write the map as one HTML file, which needs no other file and no network."""
        with atomic.replacing(_check_path(path)) as unfinished:
            unfinished.write_bytes(self._page.encode())

    def _repr_html_(self) -> str:
        # In a frame of its own, the page can touch neither the notebook nor another map.
        return (
            '<iframe title="A map to explore" sandbox="allow-scripts" '
            f'style="width: 100%; height: 780px; border: 0" srcdoc="{html.escape(self._page)}">'
            "</iframe>"
        )

    def __repr__(self) -> str:
        megabytes = len(self._page) / 1e6
        return f"<a map to explore, {megabytes:.1f} MB: show it in a notebook, or .save(path)>"


def explore(
    fields: xr.Dataset | xr.DataArray,
    path: PathLike | None,
    stations: xr.Dataset | xr.DataArray | None,
    held_out: xr.Dataset | None,
) -> Explorer:
    """Make the page, and save it if there is a `path`."""
    path = None if path is None else _check_path(path)
    if stations is None and held_out is not None:
        raise InputError("held_out is shown beside the stations' own days; pass stations= too")
    if not isinstance(stations, xr.Dataset | xr.DataArray | None):
        raise InputError(
            f"stations is a {type(stations).__name__}; pass their observations or their parameters"
        )
    overview = Overview.from_parameters(fields, stations)
    if stations is None or set(PARAMETERS) <= set(getattr(stations, "data_vars", ())):
        own_fits, observations = stations, None
    else:
        own_fits, observations = _fit_like(overview, stations), stations
    map_data = describe_distributions(overview, MOST_DATA_BYTES, own_fits, observations, held_out)
    explorer = Explorer(render_page("explorer.html", map_data=map_data, attrs=fields.attrs))
    if path is not None:
        explorer.save(path)
    return explorer


def _check_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"path is a {type(path).__name__}; name a file, and pass stations as stations="
        )
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} is not named like a web page; end the name with .html")
    return Path(path).expanduser()


def _fit_like(overview: Overview, stations: xr.Dataset | xr.DataArray) -> Any:
    """The stations' own fits, for the map's variable and seasons."""
    quantity, steps = Quantity.from_dataset(overview.fields), overview.steps
    seasons = steps.schedule.seasons
    return stations.fpl.fit(
        quantity.variable if quantity.variable in getattr(stations, "data_vars", ()) else None,
        seasons=(None if seasons.pooled else seasons.months) if steps.is_seasonal else DAY_OF_YEAR,
        positive=quantity.positive,
        shapes="steady",
    )


def describe_distributions(
    overview: Overview, most_bytes: float, own_fits: Any, observations: Any, held_out: Any
) -> str:
    """`describe_map` for parameters. The last three are of the stations, and each may be None."""
    scales = overview.on_land["scale"].to_numpy()
    if np.isnan(scales).all():
        raise InputError("no cell of these parameters has a distribution; see their status")
    # One decimal for a usual interquartile range of 2 to 20, and so on.
    usual, quantity = float(np.nanmedian(scales)), Quantity.from_dataset(overview.fields)
    decimals = max(1 - math.floor(math.log10(usual / 2)), 0) if usual > 0 else 1
    sizes = [*[_SHARE_OF_LAST_DIGIT * 0.1**decimals] * 2, *_SHAPE_PRECISIONS]
    content: dict[str, Any] = {
        "quantity": {
            "name": "range" if quantity.variable == "dtr" else quantity.variable,
            "decimals": decimals,
            "isPositive": quantity.positive,
            **describe_unit(overview.fields["location"].attrs),
        },
        "stations": own_fits and _describe_fits(own_fits, held_out, overview.steps, sizes),
    }
    if observations is not None:
        histograms = _count_days(observations, own_fits, overview.steps, 0.1**decimals)
        content["stations"]["histograms"] = histograms
    return describe_map(overview, dict(zip(PARAMETERS, sizes, strict=True)), content, most_bytes)


def describe_map(
    overview: Overview, precisions: Mapping[str, float], content: dict[str, Any], most_bytes: float
) -> str:
    """The JSON, safe inside a script element. The grid is thinned until it fits `most_bytes`.

    `precisions` names the variables that the map shows, and `content` says what they are.
    """
    under, ramps = overview.under_stations, (basemap.choose_sequential({}), basemap.DIVERGING)
    shared = content | {
        "steps": overview.steps.describe(),
        "colours": {
            "ramps": [list(map(to_hex, colormaps.get_cmap(ramp)(range(256)))) for ramp in ramps],
            "percentiles": basemap.SHOWN_PERCENTILES,
            "sea": basemap.SEA,
            "coast": basemap.COAST,
            "noValue": basemap.NO_VALUE,
        },
        "statuses": STATUSES,
        "covariates": overview.covariates,
        "underStations": under and pack_places(under, precisions),
    }
    # However many stations there are, the cells get their share.
    room = max(most_bytes - len(_to_json(shared)), most_bytes / 3)
    cells = _describe_cells(overview, precisions)
    while (size := len(_to_json(cells))) > room:
        overview = overview.thin(math.ceil(math.sqrt(size / room)))
        cells = _describe_cells(overview, precisions)
    if stations := content["stations"]:
        # In cells from the top left corner of the page.
        rows, columns = overview.frame.geometry.locate(*np.array(stations["lonlat"], float))
        stations["positions"] = _to_lists(np.array([columns, rows]) + 0.5)
    return _to_json(shared | {"cells": cells, "notes": _describe_omissions(overview)})


def _to_json(content: Any) -> str:
    # Without "<", no name can end the script element or start a comment in it.
    return json.dumps(content, allow_nan=False, separators=(",", ":")).replace("<", r"\u003c")


def _describe_omissions(overview: Overview) -> list[str]:
    notes, steps, stride = [], overview.steps, overview.stride
    if stride > 1:
        notes.append(
            f"The grid is thinned: this map shows one cell in each square of {stride} × {stride}."
        )
    if steps.is_whole_cycle:
        notes.append(
            f"The page holds {len(steps)} days of the year, and interpolates the rest; on those, "
            "the last digit may be off in the far tails."
        )
    elif steps.schedule.labels is not None and len(steps.schedule.labels) > len(steps):
        notes.append(f"The page holds {len(steps)} of the {len(steps.schedule.labels):,} days.")
    return notes


def describe_unit(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    is_temperature = attrs.get("units_metadata") == "temperature: on_scale"
    return {"unit": unit_symbol(attrs), "isTemperature": is_temperature}


def _describe_cells(overview: Overview, precisions: Mapping[str, float]) -> dict[str, Any]:
    """The cells come row by row from the top left corner of the page. Only land has values."""
    geometry, land = overview.frame.geometry, overview.fields["land"].to_numpy()
    height, widths = geometry.cell_sizes()
    lon, lat = geometry.lonlat(*np.indices(land.shape).reshape(2, -1))
    # A hundredth of a degree is about a kilometre, and neighbours must be told apart.
    place_decimals = max(2, 2 - math.floor(math.log10(height)))
    return {
        "rows": land.shape[0],
        "columns": land.shape[1],
        "tallness": overview.frame.tallness,
        "kilometresPerColumn": np.nan_to_num(widths).round(6).tolist(),
        "placeDecimals": place_decimals,
        "lonlat": pack_layers([(lon + 180) % 360 - 180, lat], 0.1**place_decimals),
        "land": pack_layers(land.ravel()),
        **pack_places(overview.on_land, precisions),
    }


def pack_places(places: xr.Dataset, precisions: Mapping[str, float]) -> dict[str, Any]:
    """The values and facts of places along `PLACE`. The variables of a step follow each other."""
    values = places[list(precisions)].to_dataarray().transpose(..., "variable", PLACE)
    packed = {
        str(name): pack_layers(fact.transpose(..., PLACE), _FACT_PRECISIONS[name])
        for name, fact in places.assign(unlike=find_unlike(places)).variables.items()
        if name in _FACT_PRECISIONS and PLACE in fact.dims
    }
    return packed | {"values": pack_values(values, list(precisions.values()))}


def pack_values(values: ArrayLike, precisions: list[float]) -> dict[str, Any]:
    """`values` are on (..., variable, place)."""
    finer = _FINER if np.size(values) <= _FEW_NUMBERS else 1
    return pack_layers(values, np.divide(precisions, finer))


def describe_stations(stations: xr.Dataset) -> dict[str, Any]:
    """Their names and places."""
    dim, lon, lat = locate_stations(stations)
    altitude = variables.find(stations, "alt")
    return {
        "names": station_labels(stations, dim).tolist(),
        "lonlat": _to_lists(np.array([(lon + 180) % 360 - 180, lat])),
        "altitudes": altitude and _to_lists(units.to_metres(stations[altitude])),
    }


def _describe_fits(
    own_fits: xr.Dataset, held_out: xr.Dataset | None, steps: Steps, precisions: list[float]
) -> dict[str, Any]:
    own_fits = validate_parameters(own_fits).compute()
    dim = locate_stations(own_fits)[0]

    def pack(params: xr.Dataset) -> dict[str, Any]:
        if set(daily.place_sizes(params)) != {dim}:
            raise InputError(
                f"the stations' parameters are on ({listing(params.dims)}); select from all "
                f"but {dim} and {steps.dim} with .sel"
            )
        return {"values": pack_values(steps.match(_at_stations(params, own_fits[dim])), precisions)}

    left_out = None if held_out is None else pack(validate_parameters(held_out))
    return describe_stations(own_fits) | {"own": pack(own_fits), "leftOut": left_out}


def _at_stations(data: Any, labels: xr.DataArray) -> Any:
    dim = labels.name
    if np.array_equal(data[dim], labels):
        return data
    if not np.isin(labels, data[dim]).any():
        raise InputError(
            f"held_out is for other stations ({listing(data[dim].values, 3)}) than those given "
            f"({listing(labels.values, 3)}); pass the cross-validation of these stations"
        )
    return data.reindex({dim: labels.to_numpy()})


def _count_days(data: Any, own_fits: Any, steps: Steps, last_digit: float) -> dict[str, Any]:
    """On (step, station × bin). A bin holds its upper edge, so the days above an edge are exact."""
    pairing = Pairing.from_observations(data, own_fits, None, "time")
    labels = own_fits[locate_stations(own_fits)[0]]
    values = _at_stations(pairing.values, labels).transpose(labels.name, pairing.dim)
    rows, membership = values.to_numpy(), steps.membership(values, pairing.dim)
    # One wild value must not widen all the bins.
    low, high = np.nanquantile(rows, [1e-4, 1 - 1e-4]) if np.isfinite(rows).any() else (0, 1)
    most = np.clip(_FEW_NUMBERS / len(rows) / len(steps), _FEWEST_BINS, _MOST_BINS)
    width = last_digit * max(math.ceil((high - low) / last_digit / most), 1)
    # The shift allows for single precision, in which 15.1 is a little more than that.
    edges = width * (np.arange(low // width - 1, high // width + 2) + 1e-3)
    counts = [
        np.concatenate([np.histogram(row[days].clip(low, high), edges)[0] for row in rows])
        for days in membership
    ]
    start = width * (low // width - 1)
    return {"start": start, "width": width, "bins": edges.size - 1, "counts": pack_layers(counts)}


def _to_lists(numbers: Any) -> Any:
    return np.where(np.isfinite(numbers), np.round(numbers, 4), np.array(None)).tolist()


def pack_layers(numbers: ArrayLike, precision: ArrayLike = 1) -> dict[str, Any]:
    """Pack numbers on (..., place) as layers, which take the values of `precision` in turn.

    Each number is rounded to a whole count of its layer's precision. Counts from zero up are raised
    by one, which frees zero for NaN. Neighbours are alike, so only the difference from the previous
    place is kept. Layers are alike too, so each layer's differences are predicted from those of
    earlier layers. What the prediction misses nearly always fits in one byte, and compresses to
    half of that. See ``static/unpack.js``.
    """
    *others, places = np.shape(numbers)
    layers = np.asarray(numbers).reshape(math.prod(others), places)
    precisions = np.resize(np.asarray(precision, float), len(layers))
    differences = np.empty(layers.shape)
    small, large, weights = np.empty(layers.shape, np.int8), [], []
    for index, layer in enumerate(layers):
        counts = np.rint(layer / precisions[index]).clip(-_LARGEST_COUNT, _LARGEST_COUNT)
        differences[index] = np.diff(np.nan_to_num(counts + (counts >= 0)), prepend=0)
        earlier = differences[max(index - _MOST_PREDICTORS, 0) : index]
        weights.append(_fit_weights(earlier, differences[index]))
        misses = differences[index] - np.floor(weights[-1] @ earlier + 0.5)
        is_large = abs(misses) >= abs(_LARGE)
        small[index] = np.where(is_large, _LARGE, misses)
        large.append(misses[is_large].astype("<f8"))
    return {
        "places": places,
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
