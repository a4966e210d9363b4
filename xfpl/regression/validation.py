"""Predict each station from the others, and so choose between the two models for a map."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.seasons import SeasonSpec, with_season_dimension
from xfpl.core.types import Floats
from xfpl.covariates import terrain
from xfpl.distribution.estimators.estimator import Estimator
from xfpl.fitting import cycle, seasonal
from xfpl.mapping.folds import assign_folds
from xfpl.mapping.space import Places
from xfpl.mapping.stations import Stations
from xfpl.observations.settled import Observations
from xfpl.parameters.dataset import rename_clashes
from xfpl.regression.model import coefficients
from xfpl.regression.prediction import Predictor
from xfpl.regression.station_cycles import StationCycles
from xfpl.regression.training import Trainer, check_enough, gather_stations, redundant_covariates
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
    uncertainty: bool = False,
) -> xr.Dataset:
    """The parameters of each station, from a model of the stations in the other folds."""
    stations, (codes, labels) = trainer.stations, pd.factorize(folds, sort=True)
    fewest = len(stations) - np.bincount(codes).max()
    check_enough(stations.space, trainer.spatial, fewest, "a fold is left with")
    by_fold, effects = [], []
    for code in range(labels.size):
        model = trainer.train(np.flatnonzero(codes != code))
        predictor = Predictor(model, shapes, uncertainty)
        outputs = predictor.outputs({})
        places = Places(stations.space.station_values[codes == code], trainer.points[codes == code])
        by_fold.append(predictor.parameters(places, np.arange(model.step_count)))
        effects += [coefficients(model)] if keep_coefficients else []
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
    """Every score is of the same stations, and uses nothing of theirs but place and altitude."""

    observations: xr.Dataset  # of the stations that were kept
    scheme: str
    trainers: dict[str, Trainer]
    params: dict[str, xr.Dataset]  # held-out predictions by model, and `OWN_FITS`
    scores: xr.Dataset  # on (model, station, season)
    chosen: str

    @classmethod
    def from_observations(
        cls,
        data: xr.Dataset,
        raster: xr.Dataset,
        seasons: SeasonSpec,
        min_obs: int,
        forced: str | None,
        *,
        harmonics: int,
        shapes: str = "steady",
        uncertainty: bool = False,
    ) -> Self:
        """Score both models, and choose the better unless one is `forced`.

        `uncertainty` widens the spatial model's distributions.
        """
        # A map cell has no temperature record of its own, so no station may use one.
        data = data.drop_vars([variables.find(data, "tas")], errors="ignore")
        observed = Observations.settle(data)
        stations, cycles, levels = gather_stations(observed, raster, seasons, min_obs, harmonics)
        data = data.isel({stations.dim: stations.positions}).compute()
        count = None if len(stations) <= _MOST_SINGLY else _FOLDS
        folds = assign_folds(data, stations, count, None, seed=0)

        trainers, params = {}, {}
        for name in MODELS:
            try:
                trainer = _make_trainer(stations, cycles, levels, name)
                params[name] = cross_validate(
                    trainer, folds, shapes=shapes, uncertainty=uncertainty and trainer.spatial
                )
                trainers[name] = trainer
            except InputError as error:
                if name == forced or (name == MODELS[-1] and not trainers):
                    raise
                warn(f"the {name} model is left out, since {error}")
        params[OWN_FITS] = _fit_each_station(stations, cycles, Estimator(shapes=shapes))
        by_model = [
            score_table(Pairing.from_observations(data, p, None, "time")) for p in params.values()
        ]
        scores = xr.concat(by_model, "model", coords="minimal", compat="override", join="exact")
        scores = scores.assign_coords(model=list(params))
        scheme = "leave-one-out" if count is None else f"{count}-fold"
        return cls(
            data, scheme, trainers, params, scores, forced or _choose_better(scores, list(trainers))
        )

    @property
    def mean_crps(self) -> xr.DataArray:
        """The CRPS on (model, season), over the stations that every model can predict."""
        crps = with_season_dimension(self.scores["crps"])
        others = set(crps.dims) - {"model", "season"}
        return crps.where(crps.notnull().all("model")).mean(others).transpose("model", ...)


def _fit_each_station(
    stations: Stations, cycles: StationCycles | None, estimator: Estimator
) -> xr.Dataset:
    if cycles is None:
        return seasonal.fit_seasons(stations.series, stations.space.seasons, estimator, min_obs=1)
    return cycle.fit_cycle(stations.series, cycles.harmonics, estimator, min_obs=1)


def _make_trainer(
    stations: Stations, cycles: StationCycles | None, levels: Floats, name: str
) -> Trainer:
    if name == "linear":
        stations = stations.with_covariates([n for n in stations.space.names if not _is_terrain(n)])
        check_enough(stations.space, False, len(stations), "there are")
    constant, collinear = redundant_covariates(stations.space, cycles is not None)
    if redundant := [*constant, *(collinear if name == "linear" else ())]:
        warn(f"the {name} model does without {listing(redundant)}, being constant or collinear")
        stations = stations.with_covariates([n for n in stations.space.names if n not in redundant])
    return Trainer(stations, cycles, levels, spatial=name == "spatial")


def _is_terrain(covariate: str) -> bool:
    return covariate == "log_distance_to_sea" or terrain.parse(covariate) is not None


def _choose_better(scores: xr.Dataset, names: list[str]) -> str:
    """The model that leaves fewer stations without a distribution, or else has the lower CRPS."""
    crps = scores["crps"].sel(model=names)
    failures = {name: int(crps.sel(model=name).isnull().sum()) for name in names}
    for name, count in failures.items():
        if count:
            warn(f"the {name} model gives no distribution in {count} held-out station-seasons")
    shared = crps.where(crps.notnull().all("model"), 0)
    return min(names, key=lambda name: (failures[name], float(shared.sel(model=name).sum())))
