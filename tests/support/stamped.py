"""Daily data whose stamps do not fall on the day that they cover."""

import numpy as np

DAY, HOUR = np.timedelta64(1, "D"), np.timedelta64(1, "h")
STAMPINGS = ["end of day", "zone", "end of day in a zone"]


def with_time_bounds(data, starts, ends):
    data = data.assign(time_bnds=(("time", "bnds"), np.stack([starts, ends], axis=1)))
    return data.assign_coords(time=data["time"].assign_attrs(bounds="time_bnds"))


def restamp(data, stamping):
    """The same days, as xarray shows them from a file with this kind of stamps."""
    starts = data["time"].values - 10 * HOUR * ("zone" in stamping)
    if "end of day" in stamping:
        data = with_time_bounds(data.assign_coords(time=starts + DAY), starts, starts + DAY)
    else:
        data = data.assign_coords(time=starts)
    if "zone" in stamping:
        data["time"].encoding["units"] = "hours since 1990-01-01 00:00 +10:00"
    return data
