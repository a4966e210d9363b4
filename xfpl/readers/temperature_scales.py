"""From stored numbers to temperatures: units, tenths and missing-value marks."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xfpl.core import units, variables
from xfpl.core.kernels import screening

TEMPERATURES = (*variables.TEMPERATURES, "dtr")

_TENTHS = re.compile(r"^\s*(0?[.,]1|1/10|tenths?( of)?( an?\b)?)[\s*]*", re.IGNORECASE)


class Scale(NamedTuple):
    """How temperatures are stored: `steps` to a degree of `unit`."""

    unit: units.TemperatureUnit
    steps: int = 1


def parse_scale(spelling: object) -> Scale | None:
    rest, tenths = _TENTHS.subn("", str(spelling))
    unit = units.parse_temperature(rest)
    return Scale(unit, 10 if tenths else 1) if unit else None


def to_degrees(stored: NDArray[Any], scale: Scale, role: str) -> NDArray[Any]:
    """Whole degrees, with NaN for marks. Impossible values stay, for the fit to count."""
    values = screening.screen_marks(stored) / scale.steps
    if role == "dtr":
        screened = screening.screen_limits(values, -screening.WIDEST_RANGE, screening.WIDEST_RANGE)
    else:
        screened = screening.screen_temperature(values, scale.unit.kelvins, scale.unit.freezing)
    return np.where(screened == screening.MARKED, np.nan, values)


def common_unit(found: Iterable[units.TemperatureUnit]) -> units.TemperatureUnit:
    """The unit that all files share, or else degrees Celsius."""
    first, *others = set(found)
    return units.CELSIUS if others else first


def convert(
    values: Any, source: units.TemperatureUnit, target: units.TemperatureUnit, role: str
) -> Any:
    return source.convert(values, target, is_difference=role == "dtr")


def attributes(role: str, unit: units.TemperatureUnit) -> dict[str, str]:
    if role == "dtr":
        return {"long_name": "diurnal temperature range", **units.DIFFERENCE, "units": unit.name}
    return variables.temperature_attrs(role, unit.name)
