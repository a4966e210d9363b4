"""From stored numbers to temperatures: units, tenths and missing-value marks."""

import re
from collections.abc import Hashable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import units, variables
from xfpl.core.errors import InputError, listing
from xfpl.core.kernels import screening

TEMPERATURES = (*variables.TEMPERATURES, "dtr")

_TENTH = r"0?[.,]1|1/10|tenths?(?: of)?(?: an?\b)?|zehntel|dixièmes? de|décimas? de"
_TIMES_TEN = r" ?[x*×] ?10\b"
_TENTHS = re.compile(rf"(?i)^\s*(?:in )?(?:{_TENTH})[\s*]*|{_TIMES_TEN}$")
# The word or sign for degrees in other languages, in HTML, and after a wrong encoding.
_DEGREES = (
    r"Â?[°º˚]|\ufffd|&#176;|&deg;|\bo(?=[CF]\b)|\bdeg(?:rees?|rés?)?\.?"
    r"|\bgra(?:d(?:en|er|os?|i)?|us?)(?![a-z]{2})"
)
_IN_PROSE = re.compile(
    rf"(?i)(?:(?:{_TENTH}) ?)?(?:(?:{_DEGREES})[ _]?(?:celsius|fahrenheit|kelvin|[CFK])\b"
    rf"|celsius|fahrenheit|kelvin|[℃℉]|(?<=[(\[])(?-i:[CFK])(?=[)\]])|(?<=0[.,]1 )C\b)"
    rf"(?:{_TIMES_TEN})?"
)
_LONGEST_UNIT = 40


class Scale(NamedTuple):
    """How temperatures are stored: `steps` to a degree of `unit`."""

    unit: units.TemperatureUnit
    steps: int = 1


def parse_scale(spelling: object) -> Scale | None:
    """Return the scale that a unit such as "°F" or "0.1 degC" names; None for any other text."""
    return _parse_scale(str(spelling))


@lru_cache(maxsize=4096)
def _parse_scale(spelling: str) -> Scale | None:
    if len(spelling) > _LONGEST_UNIT:
        return None
    rest, tenths = _TENTHS.subn("", spelling)
    unit = units.parse_temperature(rest) or units.parse_temperature(
        re.sub(rf"(?i)^in |{_DEGREES}", "", rest)
    )
    return Scale(unit, 10 if tenths else 1) if unit else None


def find_unit(prose: str) -> str | None:
    """Return the unit of temperature that a text mentions, unless it mentions none or several."""
    found = {parse_scale(unit): unit for unit in _IN_PROSE.findall(prose)}
    return found.popitem()[1] if len(found) == 1 and None not in found else None


def to_degrees(stored: NDArray[Any], scale: Scale, role: str) -> NDArray[Any]:
    """Return whole degrees, with NaN for marks. Impossible values stay, for the fit to count."""
    values = screening.screen_marks(stored) / scale.steps
    if role == "dtr":
        screened = screening.screen_limits(values, -screening.WIDEST_RANGE, screening.WIDEST_RANGE)
    else:
        screened = screening.screen_temperature(values, scale.unit.kelvins, scale.unit.freezing)
    return np.where(screened == screening.MARKED, np.nan, values)


def without_marks(stored: NDArray[Any]) -> NDArray[Any]:
    """Return a variable that is no temperature, with NaN for the usual missing-value marks."""
    return screening.blank_unusable(screening.screen_marks(stored), positive=False)


def in_one_unit(name: str, parts: list[xr.Variable]) -> list[xr.Variable]:
    """Return the parts of a variable in the unit that they share, or else in degrees Celsius."""
    found = {part.attrs["units"] for part in parts if "units" in part.attrs}
    if len(found) <= 1:
        return parts
    if name not in TEMPERATURES:
        raise InputError(f"{name} is in {listing(sorted(found))}; convert it to one unit")

    def in_celsius(part: xr.Variable) -> xr.Variable:
        unit = units.temperature_unit(xr.DataArray(part))
        values = unit.convert(part.data, units.CELSIUS, is_difference=name == "dtr")
        return xr.Variable(part.dims, values, part.attrs | {"units": units.CELSIUS.name})

    return [in_celsius(part) for part in parts]


def attributes(name: Hashable, own: dict[str, Any]) -> dict[str, Any]:
    """Return the CF attributes of a daily variable. Of a temperature's own, only the unit stays."""
    if name == "dtr":
        return {"long_name": "diurnal temperature range", **units.DIFFERENCE, "units": own["units"]}
    return variables.temperature_attrs(str(name), own["units"]) if name in TEMPERATURES else own
