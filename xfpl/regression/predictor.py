"""From rows of covariates to quantiles, and on to parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from xfpl.core.checks import check_choice
from xfpl.core.errors import InputError
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.distribution.estimators import estimator
from xfpl.distribution.estimators.steady import DEFAULT_PRIOR, ShapePrior
from xfpl.distribution.fpl import FPL
from xfpl.distribution.options import PARAMETERS, SHAPES
from xfpl.fitting.from_quantiles import check_enough_levels
from xfpl.regression import applicability
from xfpl.regression.kernels import design, widening
from xfpl.regression.kernels.gaussian_process import Sites
from xfpl.regression.model import CEILING_FACTOR, TrainedModel, raw_terms

# Quantiles and covariances exist for only so many values at a time.
_VALUES_PER_BATCH, _FEWEST_ROWS = 2**17, 64
# With fewer levels, the medians of steady and exact fits can differ by a tenth of a kelvin.
_MANY_LEVELS = 20
_FAR_LEVEL = 0.9999
# These only describe a prediction. Without their further digits, a map's file is a ninth smaller.
_SIGNIFICANT_BITS = {"loss": 11, "dissimilarity": 16}
_FITTED = len(estimator.COLUMNS)


class _Batch(NamedTuple):
    """The predictions for some places, on those of the wanted steps that share a part."""

    rows: Integers
    quantiles: Floats  # on (place, step, level)
    errors: Floats | None = None  # of the median, on (place, step)
    slots: slice = slice(None)  # among the wanted steps


def check_options(levels: Floats, is_spatial: bool, shapes: str, uncertainty: bool) -> None:
    """Refuse options with which a model cannot predict parameters."""
    check_enough_levels(levels)
    check_choice("shapes", shapes, SHAPES)
    if uncertainty and not is_spatial:
        raise InputError(
            "uncertainty needs the spatial model's own error, and this model is linear; "
            "train with spatial=True (--model spatial)"
        )


@dataclass(frozen=True)
class Predictor:
    """A model with the options of `predict`.

    Its methods take covariates on (place, season, covariate), the `positions` of the places, and
    the wanted steps, counted from zero.
    """

    model: TrainedModel
    shapes: str = "steady"
    uncertainty: bool = False

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the columns of `parameters`."""
        errors = ["location_se"] if self.model.is_spatial else []
        return *estimator.COLUMNS, *applicability.COLUMNS, *errors

    @property
    def dtype(self) -> type:
        """Exact fits lie right on their constraints, which rounding would break."""
        return np.float32 if self.shapes == "steady" else np.float64

    def quantiles(self, values: Floats, places: Floats, steps: Sequence[int]) -> Floats:
        """The quantiles on (place, step, level)."""
        result = np.full((len(values), len(steps), self.model.levels.size), np.nan)
        for batch in self._batches(values, places, steps, with_errors=False):
            result[batch.rows, batch.slots] = batch.quantiles
        return result

    def parameters(self, values: Floats, places: Floats, steps: Sequence[int]) -> Floats:
        """The `outputs` on (place, step, output). Quantiles exist for one batch at a time."""
        result = np.full((len(values), len(steps), len(self.outputs)), np.nan)
        result[..., estimator.STATUS] = Status.NO_DATA
        for batch in self._batches(values, places, steps, with_errors=True):
            fits = self._fit(batch)
            result[batch.rows, batch.slots, :_FITTED] = fits
            if batch.errors is not None:
                # BLAS rounds differently in blocks of other sizes; float32 hides that.
                errors = np.where(np.isnan(fits[..., 0]), np.nan, np.float32(batch.errors))
                result[batch.rows, batch.slots, -1] = errors
        has_data = result[..., [estimator.STATUS]] != Status.NO_DATA
        assessed = applicability.assess(self.model, values, steps) if has_data.any() else 0
        result[..., _FITTED : _FITTED + 2] = np.where(has_data, assessed, (False, np.nan))
        if self.shapes == "steady":
            for name, bits in _SIGNIFICANT_BITS.items():
                _round_to_bits(result[..., self.outputs.index(name)], bits)
        return result

    @cached_property
    def prior(self) -> ShapePrior:
        """The prior of the steady shapes.

        A file of xfpl 1.0 lacks the widest day, so the stations' far quantile stands for it.
        """
        model = self.model
        if model.prior is not None or self.shapes == "exact":
            return model.prior or DEFAULT_PRIOR
        values, process = model.space.station_values, model.parts[0].process
        places = np.empty((len(values), 0)) if process is None else process.stations.places
        without_ceiling = Predictor(replace(model, prior=DEFAULT_PRIOR))
        fits = without_ceiling.parameters(values, places, range(model.step_count))
        far = FPL(*fits.T[: len(PARAMETERS)]).quantile(_FAR_LEVEL)
        widest = np.fmax.reduce(far, axis=None)
        return DEFAULT_PRIOR._replace(ceiling=CEILING_FACTOR * widest if widest > 0 else np.inf)

    def _fit(self, batch: _Batch) -> Floats:
        model, rows = self.model, batch.quantiles.reshape(-1, self.model.levels.size)
        if self.uncertainty and batch.errors is not None:
            rows = widening.widen(rows, batch.errors.ravel(), model.levels)
        fits = estimator.fit_quantile_rows(
            rows, model.levels, True, model.max_shape, self.shapes, self.prior
        )
        if self.shapes == "steady" and model.prior is None and model.levels.size < _MANY_LEVELS:
            _restore_exact_medians(fits, rows, model)
        fits = estimator.blank_impossible_ranges(fits) if model.is_range else fits
        return fits.reshape(*batch.quantiles.shape[:2], -1)

    def _batches(
        self, values: Floats, places: Floats, steps: Sequence[int], with_errors: bool
    ) -> Iterator[_Batch]:
        """The predictions for the places that have all their covariates."""
        model = self.model
        tables = raw_terms(model.schema, values, model.is_spatial, model.is_cycle)
        is_placed = np.isfinite(places).all(axis=1)
        if model.is_cycle:
            wanted = [(0, slice(None))]
        else:
            wanted = [(season, slice(slot, slot + 1)) for slot, season in enumerate(steps)]
        sites = None
        for position, slots in wanted:
            part, table = model.parts[position], tables[position]
            # A spatial model has the same terms in every season.
            if sites is None or not model.is_spatial:
                complete = np.flatnonzero(np.isfinite(table).all(axis=1) & is_placed)
                sites = Sites(part.standardise(table[complete]), places[complete])
            if complete.size:
                method = self._spatial_batches if model.is_spatial else self._linear_batches
                for batch in method(position, sites, steps[slots], with_errors):
                    yield batch._replace(rows=complete[batch.rows], slots=slots)

    def _linear_batches(
        self, position: int, sites: Sites, steps: Sequence[int], with_errors: bool
    ) -> Iterator[_Batch]:
        coefficients = self.model.on_steps(self.model.parts[position].coefficients, steps)
        for rows in _in_batches(np.arange(len(sites.terms)), coefficients.shape[1]):
            quantiles = design.combine(coefficients, sites.terms[rows])
            yield _Batch(rows, _split_steps(quantiles, steps))

    def _spatial_batches(
        self, position: int, sites: Sites, steps: Sequence[int], with_errors: bool
    ) -> Iterator[_Batch]:
        model, part = self.model, self.model.parts[position]
        assert part.process is not None
        on_steps = partial(model.on_steps, steps=steps)
        coefficients = on_steps(part.coefficients)
        variances = np.take(part.process.median_variance, steps if model.is_cycle else [0])
        whole = [(np.arange(len(sites.terms)), part.process)]
        is_exact = self.shapes == "exact"
        for inside, patch in whole if is_exact else model.patchworks[position].split(sites.places):
            process = patch.with_columns(on_steps)
            whitener = process.whitener() if with_errors else None
            for rows in _in_batches(inside, max(process.weights.shape)):
                targets, errors = sites.take(rows), None
                quantiles, covariances = process.predict(coefficients, targets)
                if whitener is not None:
                    unit_variance = process.unit_variance(targets, covariances, whitener)
                    errors = np.sqrt(np.outer(unit_variance, variances))
                yield _Batch(rows, _split_steps(quantiles, steps), errors)


def _restore_exact_medians(fits: Floats, quantiles: Floats, model: TrainedModel) -> None:
    """Stretch steady fits from zero to the medians that xfpl 1.0 predicted with the same file."""
    exact = estimator.fit_quantile_rows(quantiles, model.levels, True, model.max_shape)
    location, scale = PARAMETERS.index("location"), PARAMETERS.index("scale")
    stretch = np.nan_to_num(exact[:, location] / fits[:, location], nan=1)
    fits[:, [location, scale]] *= stretch[:, None]
    fitted = FPL(*fits.T[: len(PARAMETERS), :, None]).quantile(model.levels)
    fits[:, estimator.LOSS] = abs(fitted - quantiles).mean(axis=1)


def _round_to_bits(values: Floats, bits: int) -> None:
    fractions, exponents = np.frexp(values)
    values[...] = np.ldexp(np.rint(fractions * 2**bits), exponents - bits)


def _in_batches(rows: Integers, width: int) -> list[Integers]:
    size = max(_VALUES_PER_BATCH // width, _FEWEST_ROWS)
    return [rows[start : start + size] for start in range(0, rows.size, size)]


def _split_steps(columns: Floats, steps: Sequence[int]) -> Floats:
    return columns.reshape(len(columns), len(steps), -1)
