"""How well parameters describe observations: CRPS, PIT and calibration."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from xfpl.core import alignment, chunks, metadata, units
from xfpl.core.checks import check_positive
from xfpl.core.seasons import Seasons
from xfpl.core.types import Floats, UserData
from xfpl.distribution.fpl import FPL, choose_threshold
from xfpl.observations.settled import Observations
from xfpl.parameters import daily, dataset
from xfpl.parameters.dataset import Quantity

_UNIFORM_SD = 1 / np.sqrt(12)


@dataclass(frozen=True)
class Pairing:
    """Valid values along `dim`, and the parameters of the same places."""

    values: xr.DataArray
    params: xr.Dataset
    dim: Hashable

    @classmethod
    def from_observations(
        cls, data: UserData, params: xr.Dataset, var: Hashable, dim: Hashable
    ) -> Self:
        params = dataset.validate_parameters(params)
        quantity = Quantity.from_dataset(params)
        if var is None and isinstance(data, xr.Dataset) and quantity.variable != "dtr":
            is_range = units.is_difference(quantity.units)
            var = None if is_range and quantity.variable not in data else quantity.variable
        # Parameters of a temperature, and those made by hand, leave the sign to the variable.
        is_stated = "fitted_sign" in params["location"].attrs and not quantity.is_temperature
        series = Observations.settle(data, dim).series(
            var, quantity.positive if is_stated else None
        )
        alignment.check_units(series.screened.attrs, quantity.units, series.is_range)
        values = dataset.rename_clashes(series.valid)
        return cls(*daily.pair(values, params, series.dim), series.dim)

    @property
    def seasons(self) -> Seasons:
        """The seasons by which scores are summarised and drawn."""
        return daily.Schedule.from_dataset(self.params).seasons

    def by_day(self, method: daily.Method, shift: float = 0) -> xr.DataArray:
        values = self.values.astype(float) + shift if shift else self.values
        return daily.by_day(method, self.params, values, self.dim)

    def summarise(self, method: daily.Method) -> xr.Dataset:
        """The ``mean``, ``sd`` and ``count`` of a daily score in each season."""
        return daily.summarise(method, self.params, self.values, self.dim)


def crps(pairing: Pairing, reduce: bool, above: Any = None, below: Any = None) -> xr.DataArray:
    """The CRPS of each day or, with `reduce`, its mean in each season."""
    threshold, score = choose_threshold(above, below), partial(FPL.crps, above=above, below=below)
    scores = pairing.summarise(score)["mean"] if reduce else pairing.by_day(score)
    part = "" if threshold is None else f" {'above' if below is None else 'below'} {threshold:g}"
    return metadata.with_attrs(
        scores,
        "crps",
        long_name=f"{'mean ' * bool(reduce)}continuous ranked probability score{part}",
        **metadata.difference_units(metadata.units_of(pairing.values)),
    )


def pit(pairing: Pairing, resolution: float | None, seed: Any) -> xr.DataArray:
    """The PIT of each day, drawn from the rounding interval if there is a `resolution`."""
    if resolution is None:
        levels = pairing.by_day(FPL.cdf)
    else:
        check_positive("resolution", resolution)
        low, high = (pairing.by_day(FPL.cdf, side * resolution / 2) for side in (-1, 1))
        share = chunks.uniform_noise(low.sizes, low.chunksizes, seed, "pit")
        levels = chunks.elementwise(_between, low, high, share)
    return metadata.with_attrs(levels, "pit", long_name="probability integral transform", units="1")


def calibration(pairing: Pairing) -> xr.Dataset:
    """The errors in the mean and the spread of the PIT, in each season."""
    mean, sd, count = pairing.summarise(FPL.cdf).values()
    errors = {
        "e_mu": (mean - 0.5, "mean of the PIT, less that of a uniform distribution"),
        "e_sigma": (sd - _UNIFORM_SD, "spread of the PIT, less that of a uniform distribution"),
        "n_obs": (count.astype(np.int32), "number of values scored"),
    }
    return metadata.build_dataset(
        "Calibration of the five-parameter lambda distribution",
        {
            name: metadata.with_attrs(mean.copy(data=values.data), name, long_name=text, units="1")
            for name, (values, text) in errors.items()
        },
    )


def score_table(pairing: Pairing) -> xr.Dataset:
    """The mean CRPS and the calibration side by side."""
    result = calibration(pairing).assign(crps=crps(pairing, reduce=True).variable)
    return result[["crps", "e_mu", "e_sigma", "n_obs"]].assign_attrs(title="Scores")


def _between(low: Floats, high: Floats, share: Floats) -> Floats:
    return low + share * (high - low)
