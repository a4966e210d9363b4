"""Predict each station from the others, and so choose between the two models for a map."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.seasons import SeasonSpec, with_season_dimension
from xfpl.covariates import terrain
from xfpl.distribution.estimators.estimator import Estimator
from xfpl.fitting import cycle, seasonal
from xfpl.mapping.places import Places
from xfpl.mapping.stations import Stations, assign_folds
from xfpl.observations.settled import Observations
from xfpl.parameters.dataset import rename_clashes
from xfpl.regression import training
from xfpl.regression.model import to_dataset
from xfpl.regression.regression import Predictor
from xfpl.regression.training import LONG_RECORD, StationCycles, Trainer, check_enough
from xfpl.scoring.scores import Pairing, score_table

MODELS = ("linear", "spatial")
OWN_FITS = "own fit"

# Above this many stations, leaving each out in turn takes minutes and tells no more than folds.
_MOST_SINGLY, _FOLDS = 120, 10


def cross_validate(
    trainer: Trainer,
    folds: NDArray[Any],
    keep_coefficients: bool = False,
    shapes: str = "steady",
    uncertainty: bool | None = None,
) -> xr.Dataset:
    """The parameters of each station, from a model of the stations in the other folds."""
    stations, (codes, labels) = trainer.stations, pd.factorize(folds, sort=True)
    fewest = len(stations) - np.bincount(codes).max()
    check_enough(stations.space, trainer.spatial, fewest, "a fold is left with")
    by_fold, effects = [], []
    for code in range(labels.size):
        model = trainer.train(np.flatnonzero(codes != code), codes)
        predictor = Predictor(model, shapes, uncertainty)
        outputs = predictor.outputs({})
        places = Places(stations.space.station_values[codes == code], trainer.points[codes == code])
        by_fold.append(predictor.parameters(places, np.arange(model.step_count)))
        effects += [model.coefficients()] if keep_coefficients else []
    order = np.argsort(np.argsort(codes, kind="stable"))
    coords = rename_clashes(stations.labels.assign_coords(station_fold=(stations.dim, folds)))
    dims, params = (*coords.dims, model.step_dim), coords.copy()
    for name, output in outputs.items():
        values = np.concatenate([fold[name] for fold in by_fold])[order]
        params[name] = dims, values.astype(output.dtype), output.attrs
    if keep_coefficients:
        params["coefficients"] = effects[0].expand_dims(fold=labels).copy(data=np.array(effects))
    return predictor.describe(model.label_steps(params))


@dataclass(frozen=True)
class ModelComparison:
    """The scores use nothing of a held-out station but its place and altitude."""

    observations: xr.Dataset  # of the stations that the chosen model has kept
    scheme: str
    trained: xr.Dataset  # the state of the chosen model
    params: dict[str, xr.Dataset]  # held-out predictions by model, and `OWN_FITS`
    scores: xr.Dataset  # on (model, station, season)
    chosen: str

    @classmethod
    def from_observations(
        cls,
        data: xr.Dataset,
        raster: xr.Dataset,
        var: Hashable,
        seasons: SeasonSpec,
        min_obs: int | None,
        forced: str | None,
        *,
        harmonics: int,
        shapes: str = "steady",
        uncertainty: bool | None = None,
    ) -> Self:
        """Score both models, and choose the better unless one is `forced`."""
        # A map cell has no temperature record of its own, so no station may use one.
        data = data.drop_vars({variables.find(data, "tas")} - {var}, errors="ignore")
        observed, options = Observations.settle(data), (var, seasons, min_obs, harmonics, None)
        stations, cycles, _ = training.gather_stations(
            observed, raster, *options, spatial=forced != "linear"
        )
        count = None if len(stations) <= _MOST_SINGLY else _FOLDS
        trainers, folds, params = {}, {}, {}
        for name in MODELS:
            try:
                trainer = _make_trainer(stations, cycles, name, min_obs)
                folds[name] = assign_folds(data, trainer.stations, count, None, seed=0)
                widening = uncertainty if trainer.spatial else None
                params[name] = cross_validate(trainer, folds[name], False, shapes, widening)
                trainers[name] = trainer
            except InputError as error:
                if name == forced or (name == MODELS[-1] and not trainers):
                    raise
                warn(f"the {name} model is left out, since {error}")
        data = data.isel({stations.dim: stations.positions}).compute()
        series = Observations.settle(data).series(var)
        estimator = Estimator(positive=series.positive, shapes=shapes)
        if cycles is None:
            own = seasonal.fit_seasons(series, stations.space.seasons, estimator, min_obs=1)
        else:
            own = cycle.fit_cycle(series, harmonics, estimator, min_obs=1)
        params[OWN_FITS] = own
        pairings = (Pairing.from_observations(data, p, var, "time") for p in params.values())
        by_model = [score_table(pairing) for pairing in pairings]
        chosen = forced or _choose_better(dict(zip(trainers, by_model, strict=False)))
        kept = {stations.dim: params[chosen][stations.dim].variable}
        by_model = [table.reindex(kept, fill_value={"n_obs": 0}) for table in by_model]
        scores = xr.concat(by_model, "model", coords="minimal", compat="override", join="exact")
        scores = scores.assign_coords(by_model[-1].coords).assign_coords(model=list(params))
        params[OWN_FITS], trainer = own.sel(kept), trainers[chosen]
        trained = to_dataset(trainer.train(folds=folds[chosen]), trainer.stations)
        scheme = "leave-one-out" if count is None else f"{count}-fold"
        return cls(data.sel(kept), scheme, trained, params, scores, chosen)

    @property
    def mean_crps(self) -> xr.DataArray:
        """The CRPS on (model, season), over the stations that every model can predict."""
        crps = with_season_dimension(self.scores["crps"])
        others = set(crps.dims) - {"model", "season"}
        return crps.where(crps.notnull().all("model")).mean(others).transpose("model", ...)


def _make_trainer(
    stations: Stations, cycles: StationCycles | None, name: str, min_obs: int | None
) -> Trainer:
    if name == "linear":
        is_long = np.flatnonzero((stations.counts >= (min_obs or LONG_RECORD)).all(axis=0))
        stations, cycles = stations.take(is_long), cycles and cycles.take(is_long)
        plain = [n for n in stations.space.names if terrain.parse(n) is None]
        stations = stations.with_covariates([n for n in plain if n != "log_distance_to_sea"])
        check_enough(stations.space, False, len(stations), "long records are known at")
    constant, collinear = training.redundant_covariates(stations.space, cycles is not None)
    if redundant := [*constant, *(collinear if name == "linear" else ())]:
        warn(f"the {name} model does without {listing(redundant)}, being constant or collinear")
        stations = stations.with_covariates([n for n in stations.space.names if n not in redundant])
    levels = training.default_levels(name == "spatial") if cycles is None else cycles.levels
    return Trainer(stations, cycles, levels, spatial=name == "spatial")


def _choose_better(scores: dict[str, xr.Dataset]) -> str:
    """The model that leaves fewer stations without a distribution, or else has the lower CRPS."""
    shared = dict(zip(scores, xr.align(*scores.values(), join="inner"), strict=True))
    crps = xr.Dataset({name: table["crps"].variable for name, table in shared.items()})
    has_days = np.logical_or.reduce([values.notnull() for values in crps.values()])
    failures = {name: int((crps[name].isnull() & has_days).sum()) for name in scores}
    for name, count in failures.items():
        if count:
            warn(f"the {name} model gives no distribution in {count} held-out station-seasons")
    totals = crps.where(crps.to_dataarray().notnull().all("variable")).sum()
    return min(scores, key=lambda name: (failures[name], float(totals[name])))
