"""Cross-validate the paper's model and the spatial one, and choose between them for a map."""

from dataclasses import dataclass
from typing import Self

import xarray as xr

from xfpl.core import variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.seasons import Seasons, with_season_dimension
from xfpl.covariates import terrain
from xfpl.distribution.estimators.estimator import Estimator
from xfpl.fitting import cycle, seasonal
from xfpl.observations import daily_series
from xfpl.regression import cross_validation
from xfpl.regression.trainer import Trainer, check_enough, redundant_covariates
from xfpl.regression.training_data import TrainingData
from xfpl.scoring.scores import Pairing, score_table

MODELS = ("linear", "spatial")
OWN_FITS = "own fit"

# Above this many stations, leaving each out in turn takes minutes and tells no more than folds.
_MOST_SINGLY, _FOLDS = 120, 10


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
        seasons: Seasons,
        min_obs: int,
        forced: str | None,
        *,
        harmonics: int | None = None,
        shapes: str = "steady",
        uncertainty: bool = False,
    ) -> Self:
        """Score both models, and choose the better unless one is `forced`.

        `harmonics` asks for annual cycles. `uncertainty` widens the spatial model's distributions.
        """
        # A map cell has no temperature record of its own, so no station may use one.
        data = data.drop_vars([variables.find(data, "tas")], errors="ignore")
        training = TrainingData.from_observations(data, raster, seasons, min_obs, harmonics)
        data = data.sel({training.dim: training.stations[training.dim].variable}).compute()
        count = None if len(training) <= _MOST_SINGLY else _FOLDS
        folds = cross_validation.assign_folds(data, training, count, None, seed=0)

        trainers, params = {}, {}
        for name in MODELS:
            try:
                trainer = _make_trainer(training, name)
                params[name] = cross_validation.cross_validate(
                    trainer, folds, shapes=shapes, uncertainty=uncertainty and trainer.spatial
                )
                trainers[name] = trainer
            except InputError as error:
                if name == forced or (name == MODELS[-1] and not trainers):
                    raise
                warn(f"the {name} model is left out, since {error}")
        params[OWN_FITS] = _fit_each_station(data, training, Estimator(shapes=shapes))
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


def _fit_each_station(data: xr.Dataset, training: TrainingData, estimator: Estimator) -> xr.Dataset:
    series = daily_series.select_series(data)
    if training.cycles is None:
        return seasonal.fit_seasons(series, training.schema.seasons, estimator, min_obs=1)
    return cycle.fit_cycle(series, training.cycles.harmonics, estimator, min_obs=1)


def _make_trainer(training: TrainingData, name: str) -> Trainer:
    if name == "linear":
        training = training.with_covariates(
            [n for n in training.schema.names if not _is_terrain(n)]
        )
        check_enough(training, False, len(training), "there are")
    constant, collinear = redundant_covariates(training)
    if redundant := [*constant, *(collinear if name == "linear" else ())]:
        warn(f"the {name} model does without {listing(redundant)}, being constant or collinear")
        training = training.with_covariates(
            [n for n in training.schema.names if n not in redundant]
        )
    return Trainer.from_options(training, spatial=name == "spatial")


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
