"""`Adjustment`: a trained bias adjustment, as users hold, apply and save it."""

from __future__ import annotations

from typing import Any, Self

import xarray as xr

from xfpl.core.checks import check_count
from xfpl.core.errors import listing
from xfpl.core.public import public
from xfpl.downscaling import validation
from xfpl.downscaling.adjusting import adjust_run
from xfpl.downscaling.parts import AdjustmentParts
from xfpl.downscaling.signal import SHORTEST_WINDOW, WINDOW_YEARS
from xfpl.downscaling.training import move_to_sites, settle_observed, train_state
from xfpl.geography.runs import identify, settle_run
from xfpl.writers.trained import Trained


@public
class Adjustment(Trained):
    """Gives a climate model's daily minima and maxima the observed climate, keeping its change.

    It adjusts the midpoint of each day, the range, and their dependence, so the minimum never
    exceeds the maximum. Get one from `Adjustment.train` or `Adjustment.load`.

    Examples
    --------
    >>> import xfpl
    >>> observed = xfpl.simulate_region(stations=3, years=4, cells=30).stations
    >>> model = observed.assign(tasmax=(observed["tasmax"] + 2).assign_attrs(units="degC"))
    >>> adjusted = xfpl.Adjustment.train(observed, model).adjust(model)
    >>> bool(abs((adjusted["tasmax"] - observed["tasmax"]).mean()) < 0.1)
    True
    """

    _CONTENT = "adjustment"
    _USES = "adjust(simulation), validate(observed, historical)"

    def _read(self, state: xr.Dataset) -> None:
        self._parts = AdjustmentParts.from_dataset(state)

    def _summary(self) -> str:
        status, mapped = self._parts.status, self._parts.mapped
        sizes = listing(f"{dim}: {size:,}" for dim, size in status.sizes.items())
        places = f"for {sizes if status.ndim else 'one place'}"
        return f"{places}, covariates {listing(mapped.space.names, 20)}" if mapped else places

    @classmethod
    def train(
        cls,
        observed: xr.Dataset,
        historical: xr.Dataset,
        covariates: xr.Dataset | None = None,
        *,
        pool_members: bool = False,
        compute: bool = True,
    ) -> Self:
        """Learn how a model's climate differs from the observed one.

        Parameters
        ----------
        observed : xarray.Dataset
            Daily ``tasmin`` and ``tasmax`` at stations or on a grid, with or without gaps. It sets
            the places of the result. If both records have ``tas``, that is corrected too. Stations
            with short records are brought to the period of their complete neighbours.
        historical : xarray.Dataset
            The model's run for about the same years, in any calendar and units. It is on any
            grid, at stations, or a single series. Further dimensions count ensemble members.
        covariates : xarray.Dataset, optional
            A raster, as from `raster_covariates`, or a Dataset of sites that includes the
            stations. The stations' climate is mapped onto its cells or sites, and those are then
            the places of the result.
        pool_members : bool, default False
            Correct all members by the bias of their mean climate. By default each member of
            `historical` has its own correction, and only other members get that of the mean.
        compute : bool, default True
            With False, chunked inputs stay lazy until `save`, `compute` or the adjusted days need
            them, and only ``status`` tells of places that fail. Stations that are to be mapped are
            read at once, and so are a few days of a model on another grid.

        Returns
        -------
        Adjustment
            One warning names the places that lie outside the model's grid or have too few days.

        Examples
        --------
        >>> import xfpl
        >>> observed = xfpl.simulate_region(stations=3, years=4, cells=30).stations
        >>> xfpl.Adjustment.train(observed, historical=observed.isel(station=0, drop=True))
        <xfpl.Adjustment: for station: 3
          trained on 1991–1994
          use adjust(simulation), validate(observed, historical), save(path)>
        """
        records = settle_observed(observed), settle_run(historical, "historical")
        return cls(train_state(*records, covariates, pool_members, compute))

    def adjust(
        self,
        simulation: xr.Dataset,
        *,
        period: slice | None = None,
        window: int = WINDOW_YEARS,
        sites: Any = None,
    ) -> xr.Dataset:
        """Adjust any run of the model.

        Parameters
        ----------
        simulation : xarray.Dataset
            Daily ``tasmin``, ``tasmax`` and optionally ``tas``, at the places of the historical
            run. It may be of any length, and have ensemble members along further dimensions.
        period : slice, optional
            The dates to return, as in ``slice("2071", "2100")``. The numbers are those of the
            whole run, but only the years that they depend on are read.
        window : int, default 30
            The years in each of the moving windows that give the simulation's own climate.
        sites : xarray.Dataset, pandas.DataFrame or dict, optional
            Other places for a mapped adjustment: sites with ``lon``, ``lat`` and perhaps ``alt``
            within its raster, or a Dataset with its covariates. Each gets its own climate, and the
            model's weather of the nearest place that was trained on.

        Returns
        -------
        xarray.Dataset
            ``tasmin``, ``tasmax`` and maybe ``tas``, with the simulation's units, dtype, order of
            dimensions, calendar and attributes. A place whose ``status`` is not zero is NaN. A
            mapped result has ``dissimilarity``, which is above 1 where no station is alike. The
            result is lazy if the simulation or the covariates are, or if it is interpolated and has
            more than about 130 million values. The attributes ``observations``,
            ``training_years`` and ``driving_model`` say what it was made from.

        Examples
        --------
        >>> import xfpl
        >>> observed = xfpl.simulate_region(stations=3, years=4, cells=30).stations
        >>> adjusted = xfpl.Adjustment.train(observed, observed).adjust(observed)
        >>> int((adjusted["tasmin"] < adjusted["tasmax"]).sum()) == int(observed["tasmin"].count())
        True
        """
        check_count("window", window, least=SHORTEST_WINDOW)
        run = settle_run(simulation, "simulation")
        parts = self._parts if sites is None else move_to_sites(self._parts, sites)
        result = adjust_run(parts, run, window, slice(None) if period is None else period)
        trained, models = self._state.attrs, parts.historical.attrs | identify(run)
        names = (models[role] for role in ("model", "driving_model") if role in models)
        return result.assign_attrs(
            product="bias-adjusted-output",
            observations=trained.get("observations", "unknown"),
            training_years=trained.get("training_years", "unknown"),
            driving_model=", driven by ".join(names) or "unknown",
        )

    def validate(self, observed: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        """Train again without some of the data, and judge the result on those.

        It leaves out the second half of the years. With covariates it leaves out a tenth of the
        stations at a time instead, since the error between stations is the largest.

        Parameters
        ----------
        observed, historical : xarray.Dataset
            As for `train`, with at least two years each. Select fewer places for a quick answer.

        Returns
        -------
        xarray.Dataset
            In K: ``error``, the Wasserstein distance from the observed distribution;
            ``tail_error``, the error of the 1% and 99% quantiles; and ``bias``. They are on
            ``approach``, ``quantity`` (tasmin, tasmax, dtr), ``month``, the places and any members.
            ``observed_days`` counts frost days and the like in each month, on ``indicator``, and
            ``days_bias`` is how many more an approach has. The approaches are "xfpl", the "raw"
            model, and a "baseline" that is moved to each month's observed mean: that of the first
            years, or of the nearest station with 6.5 K/km. ``status`` says why a place is NaN.
            Without covariates, it is lazy if an input is.

        Examples
        --------
        >>> import xfpl
        >>> observed = xfpl.simulate_region(stations=3, years=4, cells=30).stations
        >>> model = observed.assign(tasmax=(observed["tasmax"] + 5).assign_attrs(units="degC"))
        >>> errors = xfpl.Adjustment.train(observed, model).validate(observed, model)
        >>> error = errors["error"].sel(quantity="tasmax").mean(["month", "station"])
        >>> bool(error.sel(approach="xfpl") < 1 < error.sel(approach="raw"))
        True
        """
        records = settle_observed(observed), settle_run(historical, "historical")
        return validation.validate(*records, self._parts)
