"""`Conditional`: the distribution given daily or yearly predictors, as users hold and save it."""

from __future__ import annotations

from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from xfpl.core import chunks, metadata, units
from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.checks import check_choice, check_count
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.paths import PathLike
from xfpl.core.public import public
from xfpl.core.types import Observations
from xfpl.distribution.estimators.estimator import check_max_shape
from xfpl.distribution.options import SHAPES
from xfpl.fitting import given_predictors, stamps, time_varying
from xfpl.fitting import predictors as inputs
from xfpl.fitting.cycle import DAY_LABELS, YearTerms
from xfpl.fitting.given_predictors import DIMENSIONS, PREDICTED_COLUMNS, Layout
from xfpl.fitting.time_basis import YEAR_FRACTIONS, harmonic_basis
from xfpl.fitting.time_varying import LEVELS
from xfpl.observations.daily_series import DailySeries, ScreeningRules
from xfpl.parameters import dataset, evaluation
from xfpl.parameters.dataset import Quantity
from xfpl.writers.model_files import load_model, save_model

_CONTENT = "conditional"
# The dimension along which all the numbers of one place's model lie.
_PACKED = "model_number"
_LONG_NAMES = {
    "cycle": "harmonics of each quantile when the predictors are as usual",
    "effect": "harmonics of the change of each quantile per unit of each predictor",
    "usual": "harmonics of each predictor's mean",
    "lowest": "lowest value of each predictor in training",
    "highest": "highest value of each predictor in training",
}


@public
class Conditional:
    """The distribution of each day, given predictors. Get one from ``ds.fpl.condition``.

    Examples
    --------
    >>> import xfpl
    >>> ds = xfpl.simulate_region(stations=2, years=4, cells=60).stations
    >>> model = ds.fpl.condition(ds[["tas"]])
    >>> model
    <xfpl.Conditional: dtr given tas, at 2 places>
    """

    def __init__(self, trained: xr.Dataset) -> None:
        self._trained = metadata.with_places_as_coordinates(trained)
        self._names = [str(name) for name in trained["predictor"].to_numpy()]
        self._units = [str(unit) for unit in trained["predictor_units"].to_numpy()]
        self._layout = Layout(int(trained.attrs["harmonics"]), len(self._names))
        self._period = inputs.PERIODS[inputs.PERIODS.index(trained.attrs["predictor_period"])]
        self._calendar = str(trained.attrs["calendar"])
        self._stamping = stamps.Stamping.from_attrs(trained.attrs)
        self._has_local_predictors = bool(trained.attrs["local_predictors"])
        self._quantity = Quantity.from_dataset(trained["cycle"].to_dataset(name="location"))
        _check_arrays(trained, self._layout)

    def __repr__(self) -> str:
        count = self._trained["lowest"].size // len(self._names)
        return (
            f"<xfpl.Conditional: {self._quantity.variable} given {listing(self._names, 20)}, "
            f"at {count:,} place{'s' * (count != 1)}>"
        )

    @property
    def effects(self) -> xr.DataArray:
        """The change of each quantile per unit of each predictor, with the others held fixed.

        It is on the places, ``dayofyear``, ``quantile`` and ``predictor``. It is NaN on days
        without a fit, and for a predictor that never varied.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=2, years=4, cells=60).stations
        >>> ds.fpl.condition(ds[["tas"]]).effects.sel(quantile=0.5, predictor="tas").dims
        ('station', 'dayofyear')
        """
        trained = self._trained
        waves = harmonic_basis(YEAR_FRACTIONS, min(self._layout.harmonics, 1)).T
        terms = [
            trained["effect"].isel(effect_term=term) * xr.Variable(DAY_OF_YEAR, wave)
            for term, wave in enumerate(waves)
        ]
        known = time_varying.has_fit(trained["status"]) & (trained["lowest"] < trained["highest"])
        effects = sum(terms[1:], terms[0]).where(known)
        return metadata.with_attrs(
            effects.transpose(..., DAY_OF_YEAR, "quantile", "predictor"),
            "effect",
            long_name="change of the quantile per unit of the predictor",
            **self._quantity.difference_units,
        )

    def predict(
        self,
        predictors: xr.Dataset | xr.DataArray,
        *,
        time: Any = None,
        max_shape: float = 1.5,
        shapes: str = "steady",
    ) -> xr.Dataset:
        """Predict the distribution of each day.

        Parameters
        ----------
        predictors : xarray.Dataset or xarray.DataArray
            The model's predictors in the same units, for any dates. Other variables are ignored.
        time : dates, optional
            The days to predict. By default all that the predictors cover, so a yearly predictor
            gives every day of its years.
        max_shape : float, default 1.5
            The upper bound on both shapes.
        shapes : {"steady", "exact"}, default "steady"
            As in ``ds.fpl.fit``.

        Returns
        -------
        xarray.Dataset
            Parameters on the places and ``time``, lazy if the model or the predictors are. A day
            that lacks a predictor has NaN and the status ``NO_DATA``. ``extrapolated`` is true
            where a predictor lies outside the range that it had at that place in training.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=2, years=4, cells=60).stations
        >>> model = ds.fpl.condition(ds[["tas"]])
        >>> dict(model.predict(ds.isel(time=slice(10))).sizes)
        {'station': 2, 'time': 10}
        """
        check_max_shape(max_shape)
        check_choice("shapes", shapes, SHAPES)
        given = inputs.validate_predictors(predictors, self._names)
        for name, unit in zip(self._names, self._units, strict=True):
            inputs.check_units(given[name], unit)
        period = inputs.find_period(given, longest=self._period)
        given = stamps.date_for_prediction(given, period, self._stamping)
        if time is None:
            time = inputs.list_days(given, period, self._calendar)
        days = evaluation.as_time_axis(time)
        by_day = inputs.lay_out_by_day(given, period, days.indexes["time"])
        packed, paired = inputs.pair_places(
            self._pack(), _PACKED, by_day, are_local=self._has_local_predictors
        )
        positive = self._quantity.positive
        function = partial(
            given_predictors.predict_rows,
            year=YearTerms.from_dates(days, "time", self._layout.harmonics),
            rules=ScreeningRules(positive and units.is_difference(self._quantity.units), positive),
            max_shape=max_shape,
            shapes=shapes,
        )
        sizes = {"time": days.size, "column": len(PREDICTED_COLUMNS)}
        if packed.chunks or any(values.chunks for values in paired):
            packed = chunks.split_for_result(packed, _PACKED, sizes)
        stacked = chunks.over_series(function, packed, _PACKED, sizes, *paired)
        params = dataset.assemble_parameters(
            stacked.assign_coords(days.coords),
            PREDICTED_COLUMNS,
            self._quantity,
            "quantiles",
            max_shape=float(max_shape),
            shapes=shapes,
        )
        params["extrapolated"].attrs["long_name"] = "a predictor lies outside its training range"
        return params

    def save(self, path: PathLike) -> None:
        """Write the model as plain NetCDF. A lazy model is trained as it is written.

        Parameters
        ----------
        path : path
            The file to write. An existing one is replaced.

        Examples
        --------
        >>> import tempfile, xfpl
        >>> ds = xfpl.simulate_region(stations=2, years=4, cells=60).stations
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ds.fpl.condition(ds[["tas"]]).save(f"{folder}/model.nc")
        """
        save_model(self._trained, path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model that `save` wrote.

        Parameters
        ----------
        path : path
            The file to read.

        Returns
        -------
        Conditional
            The model, in memory.

        Examples
        --------
        >>> import tempfile, xfpl
        >>> ds = xfpl.simulate_region(stations=2, years=4, cells=60).stations
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ds.fpl.condition(ds[["tas"]]).save(f"{folder}/model.nc")
        ...     xfpl.Conditional.load(f"{folder}/model.nc")
        <xfpl.Conditional: dtr given tas, at 2 places>
        """
        return load_model(path, _CONTENT, cls)

    def _pack(self) -> xr.DataArray:
        """All numbers of each place in one row, as `Layout` orders them."""
        places = self._trained["status"].isel({DAY_OF_YEAR: 0}, drop=True)
        arrays = [
            self._trained[name].transpose(*places.dims, *dims).data.reshape(*places.shape, -1)
            for name, dims in DIMENSIONS.items()
        ]
        packed = np.concatenate(arrays, axis=-1)
        labelled = xr.DataArray(packed, places.coords, (*places.dims, _PACKED))
        return chunks.in_one_chunk(labelled, _PACKED)


def train_conditional(
    series: DailySeries, observed: Observations, predictors: object, harmonics: int, min_obs: int
) -> Conditional:
    """Regress the quantiles of each series on the time of year and the predictors.

    `observed` are the data that the series came from, with their own stamps.
    """
    check_count("min_obs", min_obs)
    dates = time_varying.require_dates(series, "conditioning")
    year = YearTerms.from_dates(series.screened, series.dim, harmonics)
    given = inputs.validate_predictors(predictors)
    period = inputs.find_period(given) if given.sizes.get("time") != 1 else "day"
    given, stamping = stamps.date_for_training(given, period, observed, series.dim)
    by_day = inputs.lay_out_by_day(given, period, dates)
    are_local = any(one.ndim > 1 for one in by_day)
    values, paired = inputs.pair_places(series.screened, series.dim, by_day, are_local)
    if extra := {dim for one in paired for dim in one.dims} - {chunks.STEP, *values.dims}:
        raise InputError(
            f"the predictors are also on {listing(extra)}, and the observations are not; "
            "select one with .sel"
        )
    for (dim, size), before in zip(values.sizes.items(), series.screened.shape, strict=True):
        if size < before:
            warn(f"{before - size:,} of {before:,} along {dim} lack predictors, and are left out")
    layout = Layout(year.harmonics, len(paired))
    function = partial(given_predictors.train_rows, year=year, rules=series.rules, min_obs=min_obs)
    packed = chunks.over_series(function, values, series.dim, {_PACKED: layout.length}, *paired)
    quantity = Quantity(series.variable, series.positive, metadata.units_of(series.screened))
    trained = _unpack(packed, layout, quantity).assign_coords(
        predictor=list(given),
        predictor_units=("predictor", [str(v.attrs.get("units", "")) for v in given.values()]),
    )
    trained.attrs |= {
        "calendar": getattr(dates, "calendar", None) or "standard",
        "predictor_period": period,
        "local_predictors": int(are_local),
        "min_obs": int(min_obs),
        **(stamping.to_attrs() if stamping else {}),
    }
    return Conditional(trained)


def _unpack(packed: xr.DataArray, layout: Layout, quantity: Quantity) -> xr.Dataset:
    """The model's arrays under their own names, as its file holds them."""
    packed = packed.transpose(..., _PACKED)
    taken = {*DIMENSIONS, *layout.sizes} & {*packed.coords, *packed.dims}
    packed = packed.rename({name: f"{name}_" for name in taken})
    attributes: dict[str, Any] = {name: {"long_name": text} for name, text in _LONG_NAMES.items()}
    attributes["cycle"] |= quantity.attrs
    attributes["status"] = dataset.STATUS_ATTRS
    variables = {}
    for name, array in layout.unpack(packed.data)._asdict().items():
        labelled = xr.DataArray(array, packed.coords, (*packed.dims[:-1], *DIMENSIONS[name]))
        labelled = labelled.astype(np.int8) if name == "status" else labelled
        variables[name] = metadata.with_attrs(labelled, name, **attributes[name])
    trained = metadata.build_dataset(
        "Quantiles given predictors",
        variables,
        **metadata.version_attributes(_CONTENT),
        harmonics=layout.harmonics,
    )
    return trained.assign_coords(quantile=time_varying.label_levels(LEVELS), dayofyear=DAY_LABELS)


def _check_arrays(trained: xr.Dataset, layout: Layout) -> None:
    for name, dims in DIMENSIONS.items():
        if any(trained[name].sizes[dim] != layout.sizes[dim] for dim in dims):
            raise InputError(f"the model's {name} has the wrong shape; train the model again")
    if not np.allclose(trained["quantile"], LEVELS):
        raise InputError("the model has other quantile levels than xfpl uses; train it again")
