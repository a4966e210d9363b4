"""Units of temperature and length, in the spellings that files use."""

import math
import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import xarray as xr

from xfpl.core.errors import InputError

DIFFERENCE = {"units": "K", "units_metadata": "temperature: difference"}


class TemperatureUnit(NamedTuple):
    """A scale on which degrees Celsius are ``(value - freezing) * kelvins``."""

    name: str
    kelvins: float
    freezing: float

    def convert(self, values: Any, target: "TemperatureUnit", is_difference: bool = False) -> Any:
        """Temperatures in this unit, in the `target` unit. A difference converts by scale alone."""
        if self == target:
            return values
        ratio = self.kelvins / target.kelvins
        if is_difference:
            return values * ratio
        if ratio == 1:  # one pass over a large array, and not three
            return values + (target.freezing - self.freezing)
        return (values - self.freezing) * ratio + target.freezing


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
    **dict.fromkeys(["dm", "decimeter", "decimeters", "decimetre", "decimetres"], 0.1),
    **dict.fromkeys(["cm", "centimeter", "centimeters", "centimetre", "centimetres"], 0.01),
    **dict.fromkeys(["ft", "foot", "feet", "internationalfoot", "internationalfeet"], 0.3048),
    **dict.fromkeys(
        ["usft", "ftus", "footus", "feetus", "ussurveyfoot", "ussurveyfeet"], 1200 / 3937
    ),
}
# What may follow a unit of altitude, without its punctuation: the level that it is measured from.
# "Above ground" is not among them, since that is no altitude.
_DATUM = re.compile(
    r"(above(?!(the)?(ground|surface)).*|a?msl|asl|(navd|ngvd|egm|wgs)\d*|a?od|ahd|nap"
    r"|(u|ue|ü|über)?(nn|nhn)|(u|ü)m|[oø]h|öh|snm|slm|npm|nm)$"
)


def parse_temperature(spelling: object) -> TemperatureUnit | None:
    """The unit that `spelling` names, or None if it names no temperature."""
    return _TEMPERATURES.get(re.sub(r"delta|degrees?|deg|[°º˚_.\s]", "", str(spelling).lower()))


def parse_length(spelling: object) -> float | None:
    """Metres in the unit that `spelling` names, or None if it names no length."""
    letters = re.sub(r"[_.,()\s]|(?<=[a-z])-(?=[a-z])", "", str(spelling).lower())
    return _METRES.get(letters) or _METRES.get(_DATUM.sub("", letters))


def kilometres_per_unit(attrs: Mapping[Any, Any]) -> float:
    """Of a horizontal distance, which is in km unless its attributes say otherwise."""
    return (parse_length(attrs.get("units")) or 1000) / 1000


def temperature_unit(values: xr.DataArray) -> TemperatureUnit:
    """The declared unit of a temperature. It is never guessed."""
    spelling = values.attrs.get("units")
    if unit := parse_temperature(spelling):
        return unit
    found = f"units {spelling!r}, which is not a temperature" if spelling else "no units"
    raise InputError(
        f"{values.name} has {found}; "
        f'set ds["{values.name}"].attrs["units"] to "K", "degC" or "degF"'
    )


def to_celsius(values: xr.DataArray) -> xr.DataArray:
    """A temperature (not a difference) in degrees Celsius."""
    unit = temperature_unit(values)
    converted = values if unit is CELSIUS else unit.convert(values.astype(float), CELSIUS)
    return converted.drop_attrs(deep=False).assign_attrs(units="degC")


def metres_per_unit(values: xr.DataArray) -> float:
    """The unit of a length. An altitude without units is taken to be in metres."""
    spelling = values.attrs.get("units") or "m"
    metres = parse_length(spelling)
    if metres is None:
        raise InputError(
            f"{values.name} has units {spelling!r}, which is not a length; "
            'set its "units" attribute to "m", "km" or "ft"'
        )
    return metres


def to_metres(values: xr.DataArray) -> xr.DataArray:
    """A length or an altitude in metres."""
    metres = metres_per_unit(values)
    converted = values if metres == 1 else values * metres
    return converted.drop_attrs(deep=False).assign_attrs(units="m")


def to_degrees_east_or_north(values: xr.DataArray) -> xr.DataArray:
    """A longitude or latitude, also from radians or from degrees west or south."""
    spelling = re.sub(r"[_\s]", "", str(values.attrs.get("units")).lower())
    if spelling in ("rad", "radian", "radians"):
        return values * (180 / math.pi)
    is_reversed = re.fullmatch(r"degrees?(w|west|s|south)", spelling)
    # Values that are negative already have the sign that such a unit stands for.
    return -values if is_reversed and not (values < 0).any() else values


def conversion(
    name: Hashable, given: Mapping[str, Any], wanted: Mapping[str, Any]
) -> tuple[float, float]:
    """The factor and offset that take a variable between the units in two sets of attributes."""
    source, target = given.get("units"), wanted.get("units")
    if not source or not target or source == target:
        return 1.0, 0.0
    if (one := parse_length(source)) and (other := parse_length(target)):
        return one / other, 0.0
    if (old := parse_temperature(source)) and (new := parse_temperature(target)):
        is_spread = name == "tas_sd" or is_difference(given) or is_difference(wanted)
        return old.convert(1.0, new, is_difference=True), old.convert(0.0, new, is_spread)
    raise InputError(f"{name} has units {source!r} where {target!r} is needed; convert it")


def is_difference(attrs: Mapping[str, Any]) -> bool:
    """Whether attributes declare a difference of temperatures."""
    return attrs.get("units_metadata") == DIFFERENCE["units_metadata"]
