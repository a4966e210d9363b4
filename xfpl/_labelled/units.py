"""Units of temperature and length, in the spellings that files use."""

import re
from typing import NamedTuple

import xarray as xr

from xfpl._errors import InputError

DIFFERENCE = {"units": "K", "units_metadata": "temperature: difference"}


class TemperatureUnit(NamedTuple):
    """A scale on which degrees Celsius are ``(value - freezing) * kelvins``."""

    name: str
    kelvins: float
    freezing: float


KELVIN = TemperatureUnit("K", 1.0, 273.15)
CELSIUS = TemperatureUnit("degC", 1.0, 0.0)
FAHRENHEIT = TemperatureUnit("degF", 5 / 9, 32.0)

_TEMPERATURES = {
    **dict.fromkeys(["k", "kelvin", "kelvins"], KELVIN),
    **dict.fromkeys(["c", "celsius", "celcius", "centigrade", "℃"], CELSIUS),
    **dict.fromkeys(["f", "fahrenheit", "℉"], FAHRENHEIT),
}
_METRES = {
    **dict.fromkeys(["m", "meter", "meters", "metre", "metres", "masl", "gpm"], 1.0),
    **dict.fromkeys(["km", "kilometer", "kilometers", "kilometre", "kilometres"], 1000.0),
    **dict.fromkeys(["ft", "foot", "feet"], 0.3048),
}


def parse_temperature(spelling: object) -> TemperatureUnit | None:
    """The unit that `spelling` names, or None if it names no temperature."""
    return _TEMPERATURES.get(re.sub(r"delta|degrees?|deg|[°º˚_.\s]", "", str(spelling).lower()))


def parse_length(spelling: object) -> float | None:
    """Metres in the unit that `spelling` names, or None if it names no length."""
    return _METRES.get(re.sub(r"above.*|[_.\s]", "", str(spelling).lower()))


def temperature_unit(values: xr.DataArray) -> TemperatureUnit:
    """The declared unit of a temperature. It is never guessed."""
    spelling = values.attrs.get("units")
    if unit := parse_temperature(spelling):
        return unit
    found = f"units {spelling!r}, which is no temperature" if spelling else "no units"
    raise InputError(
        f"{values.name} has {found}; "
        f'set ds["{values.name}"].attrs["units"] to "K", "degC" or "degF"'
    )


def to_celsius(values: xr.DataArray) -> xr.DataArray:
    """A temperature (not a difference) in degrees Celsius."""
    unit = temperature_unit(values)
    converted = values if unit is CELSIUS else (values.astype(float) - unit.freezing) * unit.kelvins
    return converted.drop_attrs(deep=False).assign_attrs(units="degC")


def to_metres(values: xr.DataArray) -> xr.DataArray:
    """An altitude in metres, which is what one without units is taken to be."""
    spelling = values.attrs.get("units") or "m"
    metres = parse_length(spelling)
    if metres is None:
        raise InputError(
            f"{values.name} has units {spelling!r}, which is no length; "
            'set its "units" attribute to "m", "km" or "ft"'
        )
    converted = values if metres == 1 else values * metres
    return converted.drop_attrs(deep=False).assign_attrs(units="m")
