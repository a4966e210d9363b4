"""How each covariate was made: the attributes that record it, and how to make it again.

A model keeps these attributes for each of its covariates. An attribute that is absent is unknown,
as in covariates that users make themselves and in some models of xfpl 1.0, and is never compared.
"""

from collections.abc import Hashable, Mapping
from typing import Any

from xfpl.covariates import terrain
from xfpl.geography import projection

Attributes = Mapping[str, Any]

# In km, on the distance to the sea and its logarithm.
OPEN_SEA_RADIUS = "open_sea_radius"
# In K per km, on `tas_mean`. It is zero where the mean was not moved to the DEM's altitude.
LAPSE_RATE = "lapse_rate"
# On all that depends on the coast: SEA_FROM_MASK or SEA_FROM_DEM.
SEA_FROM = "sea_from"
SEA_FROM_MASK, SEA_FROM_DEM = "mask", "dem"
# On a user's layer: how it was brought to the DEM's grid.
LAYER = "layer"

ATTRIBUTES = (OPEN_SEA_RADIUS, LAPSE_RATE, SEA_FROM, LAYER, projection.ATTRIBUTE)

# The coordinate that keeps each cell's altitude for the covariates that change with a station's
# own altitude, even after `altitude` is dropped. It is no covariate, and results leave it out.
CELL_ALTITUDE = "dem_altitude"

_FROM_DEM = ("easting", "northing", "altitude", "distance_to_sea", "log_distance_to_sea")
_FROM_TEMPERATURE = ("tas_mean", "tas_sd")


def is_built_in(name: Hashable) -> bool:
    """Whether `raster_covariates` makes a covariate of this name from a DEM or temperatures."""
    return name in (*_FROM_DEM, *_FROM_TEMPERATURE) or terrain.parse(name) is not None


def change_per_metre(name: Hashable, attrs: Mapping[Any, Any]) -> float:
    """How much a covariate other than `altitude` grows for each metre that a place is raised."""
    window = terrain.parse(name)
    if window and window.kind == terrain.RELATIVE_ALTITUDE:
        return 1.0
    return -attrs.get(LAPSE_RATE, 0.0) / 1000


def needed_layers(covariates: Mapping[str, Attributes]) -> list[str]:
    """The covariates that `raster_covariates` gives only if they are among its `layers`."""
    return [name for name in covariates if not is_built_in(name)]


def needs_temperature(covariates: Mapping[str, Attributes]) -> bool:
    """Whether `raster_covariates` needs a temperature grid to make these covariates."""
    return any(name in covariates for name in _FROM_TEMPERATURE)


def raster_options(covariates: Mapping[str, Attributes]) -> dict[str, Any]:
    """The options of `raster_covariates` that make covariates with these names and attributes.

    The files and the seasons are not among them.
    """
    scales = sorted({window.scale for name in covariates if (window := terrain.parse(name))})
    options: dict[str, Any] = {"terrain": scales or "log_distance_to_sea" in covariates}
    if "tas_mean" in covariates:
        # xfpl 1.0 left the attribute out where it had not moved the mean.
        options[LAPSE_RATE] = covariates["tas_mean"].get(LAPSE_RATE, 0)
    for name in ("log_distance_to_sea", "distance_to_sea"):
        if OPEN_SEA_RADIUS in covariates.get(name, {}):
            options[OPEN_SEA_RADIUS] = covariates[name][OPEN_SEA_RADIUS]
    return options


def describe_differences(
    trained: Mapping[str, Attributes], given: Mapping[str, Attributes]
) -> list[str]:
    """One message for each way in which covariates were made differently from those of training.

    Both arguments map the names of covariates to their attributes. Units and projections are not
    compared, since a model converts those.
    """
    messages: dict[str, str] = {}
    for name in (name for name in trained if name in given):
        before, now = trained[name], given[name]
        for option in (OPEN_SEA_RADIUS, LAPSE_RATE):
            if option in before and option in now and before[option] != now[option]:
                message = (
                    f"{name} was made with {option}={before[option]} in training, and now with "
                    f"{now[option]}; pass {option}={before[option]} to xfpl.raster_covariates"
                )
                if option == LAPSE_RATE and not now[option]:
                    message += ", with a temperature grid that holds its own altitude (orog)"
                messages.setdefault(option, message)
        # A mask only corrects the DEM's own coast, so one that is new does no harm.
        if (before.get(SEA_FROM), now.get(SEA_FROM)) == (SEA_FROM_MASK, SEA_FROM_DEM):
            messages.setdefault(
                SEA_FROM,
                f"{name} was made with a sea mask in training, and now without one; pass sea= "
                "(--sea) if the DEM has nodata that is not sea",
            )
    return list(messages.values())
