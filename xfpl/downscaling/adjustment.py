"""`Adjustment`: a trained bias adjustment, as users hold, apply and save it."""

from __future__ import annotations

from typing import Self

import xarray as xr

from xfpl.core.checks import check_count
from xfpl.core.errors import listing
from xfpl.core.paths import PathLike
from xfpl.core.public import public
from xfpl.downscaling import adjustment_file
from xfpl.downscaling.adjusting import adjust_run
from xfpl.downscaling.moving_windows import SHORTEST_WINDOW, WINDOW_YEARS
from xfpl.downscaling.training import Trained, train_adjustment
from xfpl.writers.model_files import load_model, save_model


@public
class Adjustment:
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

    def __init__(self, trained: Trained) -> None:
        self._trained = trained

    def __repr__(self) -> str:
        status = self._trained.status
        sizes = [f"{dim}: {size}" for dim, size in status.sizes.items()]
        return f"<xfpl.Adjustment for {listing(sizes) if sizes else 'one place'}>"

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
        <xfpl.Adjustment for station: 3>
        """
        return cls(train_adjustment(observed, historical, covariates, pool_members))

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
            result is lazy if the simulation or the covariates are, or if it is interpolated and
            larger than 256 MB.

        Examples
        --------
        >>> import xfpl
        >>> observed = xfpl.simulate_region(stations=3, years=4, cells=30).stations
        >>> adjusted = xfpl.Adjustment.train(observed, observed).adjust(observed)
        >>> bool((adjusted["tasmin"] > adjusted["tasmax"]).any())
        False
        """
        check_count("window", window, least=SHORTEST_WINDOW)
        return adjust_run(
            self._trained, simulation, window, slice(None) if period is None else period
        )

    def save(self, path: PathLike) -> None:
        """Write the adjustment as plain NetCDF, which every later version of xfpl opens.

        Parameters
        ----------
        path : path
            The file. An existing one is replaced.

        Examples
        --------
        >>> import tempfile, xfpl
        >>> observed = xfpl.simulate_region(stations=3, years=4, cells=30).stations
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     xfpl.Adjustment.train(observed, observed).save(f"{folder}/adjustment.nc")
        """
        save_model(adjustment_file.to_dataset(self._trained), path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read an adjustment that `save` wrote.

        Parameters
        ----------
        path : path
            The file.

        Returns
        -------
        Adjustment
            It gives the same numbers as the one that was saved.

        Examples
        --------
        >>> import tempfile, xfpl
        >>> observed = xfpl.simulate_region(stations=3, years=4, cells=30).stations
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     xfpl.Adjustment.train(observed, observed).save(f"{folder}/adjustment.nc")
        ...     xfpl.Adjustment.load(f"{folder}/adjustment.nc")
        <xfpl.Adjustment for station: 3>
        """
        return cls(load_model(path, adjustment_file.CONTENT, adjustment_file.from_dataset))
