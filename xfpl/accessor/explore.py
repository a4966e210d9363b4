"""The accessor's map to explore."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING

import xarray as xr

if TYPE_CHECKING:
    from xfpl.report.explorer import Explorer


class ExploreMethods:
    """On parameters on a raster."""

    _data: xr.Dataset | xr.DataArray

    def explore(
        self,
        path: str | PathLike[str] | None = None,
        *,
        stations: xr.Dataset | xr.DataArray | None = None,
        held_out: xr.Dataset | None = None,
    ) -> Explorer:
        """A map on which to choose a season or a day, and a quantile or a threshold.

        It is one page of under 8 MB that needs no network. A large grid is thinned, and of
        parameters that change daily only 24 to 73 days are computed; the page says so. A
        variable ``altitude``, in metres, gives the map a relief.

        Parameters
        ----------
        path : str or path, optional
            Also save the page under this name, which ends with ``.html``.
        stations : xarray.Dataset or xarray.DataArray, optional
            Observations with ``lon`` and ``lat``. A click on a station shows the map's value, its
            own days and their fit, with steady shapes. Parameters of stations give the fit alone.
        held_out : xarray.Dataset, optional
            The result of ``stations.fpl.cross_validate``, shown at each station as "left out".

        Returns
        -------
        Explorer
            A notebook shows it as the map. Its method ``save(path)`` writes the page.

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=10, years=2, cells=40)
        >>> region.truth.fpl.explore(stations=region.stations)
        <a map to explore, 0.1 MB: show it in a notebook, or .save(path)>
        """
        from xfpl.report.explorer import explore

        return explore(self._data, path, stations, held_out)
