"""Find the variable that plays a role: by xfpl's name, by CF attributes, then by usual names."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import xarray as xr

from xfpl.core.errors import InputError, listing, warn

EXTREMES = ("tasmin", "tasmax")
TEMPERATURES = (*EXTREMES, "tas")
# The coordinates that describe a station.
STATION_COORDINATES = ("lon", "lat", "alt", "station_name")
# In metres, from below the Dead Sea to above Everest. Any other number is a missing-value mark.
POSSIBLE_ALTITUDES = (-500.0, 9000.0)

# Compared after `simplify`, so in any letter case and with any punctuation.
USUAL_NAMES = {
    "tasmin": (
        "tasmin tmin tn tnk tan mn2t tmmn t2mmin tempmin mintemp mint temperaturemin "
        "mintemperature minimumtemperature airtemperaturemin temperature2mmin tasminadjust "
        "mn2t3 mn2t6 mn2t24 t2min min2t"
    ),
    "tasmax": (
        "tasmax tmax tx txk tax mx2t tmmx t2mmax tempmax maxtemp maxt temperaturemax "
        "maxtemperature maximumtemperature airtemperaturemax temperature2mmax tasmaxadjust "
        "mx2t3 mx2t6 mx2t24 t2max max2t"
    ),
    "tas": (
        "tas tmean tavg tg tmk tam tm t2m 2mtemperature tempmean meantemp temperaturemean "
        "meantemperature airtemperaturemean temperature2mmean tasadjust"
    ),
    "dtr": "dtr tasrange diurnaltemperaturerange",
    "lon": "lon longitude long lng navlon xlong geogrlaenge",
    "lat": "lat latitude navlat xlat geogrbreite",
    "alt": "alt altitude elevation elev orog orography hght hgt stationshoehe stationheight dem",
}
# Names of sub-daily readings. In daily data they would not say which statistic they are.
_READING_NAMES = (
    "t2 2t tair airtemperature airtemperature2m temperature2m airtemp temperature temp air "
    "tmp2m tmp2maboveground"
)
# ECMWF's extremes of an hour or a few. Their daily mean is no extreme of the day.
_INTERVAL_NAME = re.compile("m[nx]2t[36]?")
# Places are called Clearwater and Grass Valley, so most of these words need their neighbours.
_OTHER_MEDIUM = re.compile(
    r"(?i)\b(soil|sst)\b|cm depth|(boden|wasser|jord|vann|vatten)temp"
    r"|\b(ground|grass|water|sea|river|stream|lake|skin|dew ?point|wet ?bulb|indoor)"
    r"( surface| min\w*| max\w*)? ?temp|temperature of (the )?(ground|water|sea|river|lake)"
    r"|temp\w+ (du sol|de l.eau|del (suelo|agua|suolo)|do solo|da água|dell.acqua)"
)
# Many files misuse the standard name "height" for altitudes. No thermometer is this far up.
_HIGHEST_SENSOR = 100
_STATISTICS = {"minimum": "tasmin", "maximum": "tasmax", "range": "dtr", "mean": "tas"}
_STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "surface_altitude": "alt",
    "altitude": "alt",
    "height_above_mean_sea_level": "alt",
}


def simplify(name: Hashable) -> str:
    """A name in lower case, with only its letters and digits."""
    return re.sub(r"[^a-z0-9]", "", str(name).lower())


def role_by_name(name: Hashable) -> str | None:
    """The role among whose `USUAL_NAMES` a name is, or None."""
    simple = simplify(name)
    return next((role for role, names in USUAL_NAMES.items() if simple in names.split()), None)


def time_methods(attrs: Mapping[Any, Any]) -> list[str]:
    """What CF's `cell_methods` says was done along time, such as "maximum"."""
    return re.findall(r"time:\s*(\w+)", str(attrs.get("cell_methods", "")))


def is_instantaneous(attrs: Mapping[Any, Any]) -> bool:
    """Whether values are declared to hold at their stamps, whatever bounds the time axis has."""
    return time_methods(attrs) == ["point"] or attrs.get("GRIB_stepType") == "instant"


def role_by_methods(attrs: Mapping[Any, Any]) -> str | None:
    """The role that `cell_methods` gives to a temperature of the air, or None."""
    methods = time_methods(attrs)
    return next((role for method, role in _STATISTICS.items() if method in methods), None)


def role_by_attributes(variable: xr.Variable) -> str | None:
    """The role that a variable's CF attributes give it, or None."""
    standard_name = _standard_name(variable)
    if standard_name == "air_temperature":
        return role_by_methods(variable.attrs)
    units = simplify(variable.attrs.get("units", ""))
    if re.fullmatch(r"degrees?e(ast)?", units) and standard_name != "grid_longitude":
        return "lon"
    if re.fullmatch(r"degrees?n(orth)?", units) and standard_name != "grid_latitude":
        return "lat"
    return _STANDARD_NAMES.get(standard_name)


def find(data: xr.Dataset | xr.DataArray, role: str) -> Hashable | None:
    """The name of the variable or coordinate with a role of `USUAL_NAMES`, or None."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    if role == "alt":
        variables = {name: v for name, v in variables.items() if not is_sensor_height(name, v)}
    if role in variables:
        return role
    bounds = {v.attrs.get("bounds") or v.encoding.get("bounds") for v in variables.values()}
    # xfpl's own names outrank attributes, which arithmetic copies around.
    free = [name for name in variables if name not in USUAL_NAMES and name not in bounds]
    declared = {name: _declared_role(name, variables[name]) for name in free}
    by_attributes = [name for name in free if declared[name] == role]
    by_name = [name for name in free if declared[name] is None and role_by_name(name) == role]
    # Beside the altitude of the ground, any other is that of an instrument or a level.
    of_ground = [n for n in by_attributes if _standard_name(variables[n]) == "surface_altitude"]
    name = _only(of_ground or by_attributes or by_name, role)
    if name is not None and role in EXTREMES:
        check_extreme(name, variables[name].attrs, role)
    return name


def _declared_role(name: Hashable, variable: xr.Variable) -> str | None:
    named, declared = role_by_name(name), role_by_attributes(variable)
    # Averaging over members or cells leaves "time: mean" on daily extremes, as in E-OBS.
    return None if named == "dtr" or (named in EXTREMES and declared == "tas") else declared


def check_extreme(name: Hashable, attrs: Mapping[Any, Any], role: str) -> None:
    """Refuse or doubt a variable with the name of an extreme, if it is declared something else."""
    methods, statistic = time_methods(attrs), "minimum" if role == "tasmin" else "maximum"
    words = f"{attrs.get('standard_name', '')} {attrs.get('long_name', '')}"
    remedy = f"name it with variables={{{role!r}: {name!r}}} (--variable {role}={name})"
    if _INTERVAL_NAME.fullmatch(simplify(name)) and set(methods) - {statistic, "point"}:
        raise InputError(
            f"{name} is a {methods[-1]} over time, and so not the {statistic} of a day; use the "
            f"hourly values or their daily {statistic}, or if it is that after all, {remedy}"
        )
    is_confirmed = set(methods) <= {"mean", "point"} and statistic[:3] in words.lower()
    is_other = methods and statistic not in methods and not is_confirmed
    if other := other_medium(words) or (is_other and f"time: {methods[-1]}"):
        warn(
            f"{name} is taken for the daily {statistic} of the air, but is described as {other!r}; "
            f"if it is the right variable, {remedy}"
        )


def other_medium(text: str) -> str | None:
    """The words by which a text speaks of another temperature, if it does not speak of the air."""
    text = text.replace("_", " ")
    found = _OTHER_MEDIUM.search(text)
    return found[0] if found and not re.search(r"(?i)\b(air|aire|aria|luft\w*)\b", text) else None


def is_sensor_height(name: Hashable, variable: xr.Variable) -> bool:
    """Whether this has an altitude's name, but is declared a height above the ground."""
    is_declared = role_by_name(name) == "alt" and _standard_name(variable) == "height"
    if not is_declared or variable.ndim > 1 or variable.dtype.kind not in "fiu":
        return False
    return not (variable.values > _HIGHEST_SENSOR).any()


def _standard_name(variable: xr.Variable) -> str:
    return str(variable.attrs.get("standard_name"))


def find_readings(data: xr.Dataset) -> Hashable | None:
    """The name of the air temperature in sub-daily data, or None."""
    if (name := find(data, "tas")) is not None:
        return name
    free = [
        name
        for name, values in data.data_vars.variables.items()
        if not (role_by_name(name) or role_by_attributes(values))
    ]
    for usual in _READING_NAMES.split():
        if named := [name for name in free if simplify(name) == usual]:
            return _only(named, "tas")
    is_air = (name for name in free if data[name].attrs.get("standard_name") == "air_temperature")
    return _only(is_air, "tas")


def _only(candidates: Iterable[Hashable], role: str) -> Hashable | None:
    names = list(candidates)
    if len(names) > 1:
        raise InputError(
            f"several variables could be {role}: {listing(names)}; rename the right one to "
            f"{role!r}, or name it with variables={{{role!r}: ...}} (--variable {role}=...)"
        )
    return names[0] if names else None


def temperature_attrs(role: str, unit: str) -> dict[str, str]:
    """The CF attributes of one of the daily `TEMPERATURES`."""
    statistic = next(name for name, its_role in _STATISTICS.items() if its_role == role)
    return {
        "standard_name": "air_temperature",
        "long_name": f"daily {statistic} temperature",
        "cell_methods": f"time: {statistic}",
        "units": unit,
    }
