"""`Adjustment`: a trained bias adjustment, as users hold, apply and save it."""

from __future__ import annotations

from typing import Self

import xarray as xr

from xfpl.core.checks import check_count
from xfpl.core.errors import listing
from xfpl.core.public import public
from xfpl.downscaling import validation
from xfpl.downscaling.adjusting import adjust_run
from xfpl.downscaling.signal import SHORTEST_WINDOW, WINDOW_YEARS
from xfpl.downscaling.training import AdjustmentParts, settle_observed, train_state
from xfpl.geography.runs import settle_run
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
        self._parts = AdjustmentParts(state)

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
    ) -> Self:
        """Learn how a model's climate differs from the observed one. This reads the data.

        Parameters
        ----------
        observed : xarray.Dataset
            Daily ``tasmin`` and ``tasmax`` at stations or on a grid, with or without gaps. It sets
            the places of the result.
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
        return cls(train_state(*records, covariates, pool_members))

    def adjust(
        self, simulation: xr.Dataset, *, period: slice | None = None, window: int = WINDOW_YEARS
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

        Returns
        -------
        xarray.Dataset
            ``tasmin``, ``tasmax`` and maybe ``tas``, with the simulation's units, dtype, order of
            dimensions, calendar and attributes. A place whose ``status`` is not zero is NaN. The
            result is lazy if the simulation or the covariates are, or if it is interpolated and has
            more than about 130 million values.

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
        return adjust_run(self._parts, run, window, slice(None) if period is None else period)

    def validate(self, observed: xr.Dataset, historical: xr.Dataset) -> xr.Dataset:
        """Train again on the first half of the years, and judge the result on the second.

        It judges the observed places. With covariates, the error between those comes on top.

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
            The approaches are "xfpl", the "raw" model, and a "baseline" that takes each month's
            mean bias off it. ``status`` says why a place is NaN. Lazy if an input is.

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
        return validation.validate(*records, pool_members=not self._parts.member_dims)
