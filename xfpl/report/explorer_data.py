"""The data of the map to explore, as plain JSON for the scripts in ``static/``."""

import json
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex

from xfpl.core.errors import InputError, listing
from xfpl.core.status import Status
from xfpl.core.types import Floats
from xfpl.distribution.options import PARAMETERS
from xfpl.geography.stations import station_labels
from xfpl.parameters import daily
from xfpl.parameters.dataset import Quantity, validate_parameters
from xfpl.plotting import basemap
from xfpl.plotting.distributions import choose_bin_edges
from xfpl.plotting.maps import locate_stations
from xfpl.plotting.panels import unit_symbol
from xfpl.report.overview import Overview
from xfpl.report.packing import pack_layers
from xfpl.report.steps import Steps
from xfpl.scoring.scores import Pairing

# The median and the interquartile range are kept to this share of the last digit that is shown.
_SHARE_OF_LAST_DIGIT = 0.04
# The precision of tail_weight, left_shape and right_shape. The last matters most to wide days.
_SHAPE_PRECISIONS = (0.002, 0.002, 0.001)
# Up to so many distributions, the page has room to keep them this much more precisely.
_FEW_DISTRIBUTIONS, _FINER = 200_000, 8
_BINS = 36


class Stations(NamedTuple):
    """The stations on a map. Their own fits say where they are."""

    own_fits: xr.Dataset
    observations: xr.Dataset | xr.DataArray | None = None
    held_out: xr.Dataset | None = None


def describe_map(overview: Overview, stations: Stations | None, most_bytes: float) -> str:
    """The JSON, safe inside a script element. The grid is thinned until it fits `most_bytes`."""
    if not overview.has_distribution.any():
        raise InputError("no cell of these parameters has a distribution; see their status")
    decimals = _choose_decimals(overview)
    shared: dict[str, Any] = {
        "quantity": _describe_quantity(overview.fields, decimals),
        "steps": overview.steps.describe(),
        "colours": _describe_colours(overview.fields),
        "statuses": {status.value: status.name.lower().replace("_", " ") for status in Status},
        "stations": stations and _describe_stations(stations, overview.steps, decimals),
    }
    # However many stations there are, the cells get their share.
    room = max(most_bytes - len(_to_json(shared)), most_bytes / 3)
    cells = _describe_cells(overview, decimals)
    while (size := len(_to_json(cells))) > room:
        overview = overview.thin(math.ceil(math.sqrt(size / room)))
        cells = _describe_cells(overview, decimals)
    if stations:
        shared["stations"] |= _place_stations(stations.own_fits, overview)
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


def _choose_decimals(overview: Overview) -> int:
    """One decimal for a usual interquartile range of 2 to 20, and so on."""
    usual = float(np.median(overview.layers("scale")[overview.has_distribution]))
    return max(1 - math.floor(math.log10(usual / 2)), 0) if usual > 0 else 1


def _describe_quantity(fields: xr.Dataset, decimals: int) -> dict[str, Any]:
    quantity = Quantity.from_dataset(fields)
    name = "range" if quantity.variable == "dtr" else quantity.variable
    return {
        "name": name,
        "unit": unit_symbol(quantity.units),
        "decimals": decimals,
        "isPositive": quantity.positive,
    }


def _describe_colours(fields: xr.Dataset) -> dict[str, Any]:
    colours = basemap.choose_sequential(fields["location"].attrs)
    return {
        "ramp": [to_hex(colour) for colour in colours(np.arange(colours.N))],
        "percentiles": basemap.SHOWN_PERCENTILES,
        "sea": basemap.SEA,
        "coast": basemap.COAST,
        "noValue": basemap.NO_VALUE,
    }


def _describe_cells(overview: Overview, decimals: int) -> dict[str, Any]:
    """The land cells come row by row from the top left corner of the page."""
    frame, geometry = overview.frame, overview.frame.geometry
    row_order, column_order = _order_on_page(overview)
    land = overview.land[np.ix_(row_order, column_order)]
    down, across = np.nonzero(land)
    rows, columns = row_order[down], column_order[across]
    on_land = np.ravel_multi_index((rows, columns), land.shape)

    def take(layers: Any) -> Any:
        return layers.reshape(len(layers), -1).take(on_land, axis=1)

    five = np.stack([take(overview.layers(name)) for name in PARAMETERS], axis=1)
    height, widths = geometry.cell_sizes()
    lon, lat = geometry.lonlat(rows, columns)
    # A hundredth of a degree is about a kilometre, and neighbours must be told apart.
    place_decimals = max(2, 2 - math.floor(math.log10(height)))
    return {
        "rows": land.shape[0],
        "columns": land.shape[1],
        "tallness": frame.tallness,
        "kilometresPerColumn": np.nan_to_num(widths[row_order]).round(6).tolist(),
        "land": pack_layers(land.reshape(1, -1)),
        "placeDecimals": place_decimals,
        "lonlat": pack_layers(np.array([(lon + 180) % 360 - 180, lat]), 0.1**place_decimals),
        "distributions": _pack_distributions(five, decimals),
        "status": pack_layers(take(overview.status)),
        "dissimilar": pack_layers(take(overview.is_dissimilar)),
    }


def _order_on_page(overview: Overview) -> tuple[Any, Any]:
    """The rows from the top, and the columns from the left."""
    rows, columns = map(np.arange, overview.land.shape)
    upward, rightward = overview.frame.rising
    return rows[upward][::-1], columns[rightward]


def _pack_distributions(five: Floats, decimals: int) -> dict[str, Any]:
    """`five` is on (step, parameter, place)."""
    steps, _, places = five.shape
    precisions = np.array([*[_SHARE_OF_LAST_DIGIT * 0.1**decimals] * 2, *_SHAPE_PRECISIONS])
    if steps * places <= _FEW_DISTRIBUTIONS:
        precisions /= _FINER
    return {
        "parameters": pack_layers(five.reshape(-1, places), np.tile(precisions, steps)),
        "known": pack_layers(np.isfinite(five.sum(axis=1))),
    }


def _describe_stations(stations: Stations, steps: Steps, decimals: int) -> dict[str, Any]:
    own_fits = validate_parameters(stations.own_fits)
    dim, lon, lat = locate_stations(own_fits)

    def pack(params: xr.Dataset) -> dict[str, Any]:
        if set(daily.place_sizes(params)) != {dim}:
            raise InputError(
                f"the stations' parameters are on ({listing(params.dims)}); select from all "
                f"but {dim} and {steps.dim} with .sel"
            )
        return _pack_distributions(steps.match(_at_stations(params, own_fits[dim])), decimals)

    described = {
        "names": station_labels(own_fits, dim).tolist(),
        "lonlat": _to_lists(np.c_[(lon + 180) % 360 - 180, lat]),
        "ownFits": pack(own_fits),
    }
    if stations.held_out is not None:
        described["heldOut"] = pack(validate_parameters(stations.held_out))
    if stations.observations is not None:
        pairing = Pairing.from_observations(stations.observations, own_fits, None, "time")
        values = _at_stations(pairing.values, own_fits[dim]).transpose(dim, pairing.dim)
        described["histograms"] = _count_days(values, steps)
    return described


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


def _count_days(values: xr.DataArray, steps: Steps) -> dict[str, Any]:
    """Each station has its own bins. The counts of all stations follow each other, by step."""
    membership = steps.membership(values, values.dims[1])
    bins, counts = [], []
    for row in values.to_numpy():
        is_valid = ~np.isnan(row)
        edges = choose_bin_edges(row[is_valid], _BINS) if is_valid.any() else np.arange(2.0)
        bins.append({"start": edges[0], "width": edges[1] - edges[0], "count": edges.size - 1})
        counts.append([np.histogram(row[days & is_valid], edges)[0] for days in membership])
    return {"bins": bins, "counts": pack_layers(np.concatenate(counts, axis=1))}


def _place_stations(own_fits: xr.Dataset, overview: Overview) -> dict[str, Any]:
    """In cells from the top left corner of the page."""
    _, lon, lat = locate_stations(validate_parameters(own_fits))
    rows, columns = overview.frame.geometry.locate(lon, lat)
    down, across = (
        (position if order[0] == 0 else order.size - 1 - position) + 0.5
        for position, order in zip((rows, columns), _order_on_page(overview), strict=True)
    )
    return {"positions": _to_lists(np.c_[across, down])}


def _to_lists(pairs: Floats) -> list[list[float] | None]:
    return [pair.round(4).tolist() if np.isfinite(pair).all() else None for pair in pairs]
