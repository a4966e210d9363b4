"""What the headings of a table, and the name of a file, say: in the usual languages.

A label is understood only if it consists wholly of known words. So "Temperatura máxima diaria"
is the maximum, and "grass minimum temperature" is nothing. Words need no gaps between them,
which serves compounds and scripts without spaces alike.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from xfpl.core import units
from xfpl.core.errors import InputError, listing
from xfpl.core.variables import role_by_name
from xfpl.readers.options import ReadOptions, naming
from xfpl.readers.temperature_scales import TEMPERATURES, parse_scale

# Each word is of one kind. Accents and letter case do not matter.
_WORDS = {
    "temperature": (
        "temperature temperatures temperatur temperatura temperaturas temperatuur temp tmp t "
        "airt airtc tair drybulb lämpötila lämpötilan teplota hőmérséklet sıcaklık suhu "
        "температура θερμοκρασία 気温 气温 氣溫 温度 기온"
    ),
    "min": (
        "min mini minimum minimums minima minimal minimale minimalna minimální low lowest laagste "
        "lägsta laveste tiefste alin мин минимальная ελάχιστη 最低 최저"
    ),
    "max": (
        "max maxi maximum maximums maxima maximal maximale maximální maks maksimum maksimums "
        "maksymalna massima high highest hoogste högsta høyeste højeste höchste ylin макс "
        "максимальная "
        "μέγιστη 最高 최고"
    ),
    "mean": (
        "mean avg ave average med media moy moyenne mittel mittlere middel medel gemiddelde keski "
        "keskiarvo średnia průměrná ortalama средняя μέση 平均 평균"
    ),
    "station": (
        "station stations stn sta site stasjon stasjons estación estação stazione stacja stacji "
        "stanice poste asema havaintoasema istasyon climate klimat станция станции индекс "
        "stasiun climatologique 地点 站 台站 지점"
    ),
    "id": (
        "id identifier identifiant number nummer numero num nr no code codigo codice kod wmo omm "
        "indicativo вмо 番号 号 번호"
    ),
    "name": "name navn namn naam nom nome nombre nazwa název jméno nimi nama название 名 名称 명",
    "place": "location city",
    "lon": (
        "lon long lng longitude longitud longitudine länge längengrad laenge lengde lengdegrad "
        "lengtegraad pituusaste délka bujur долгота 経度 经度 경도"
    ),
    "lat": (
        "lat latitude latitud latitudine breite breitengrad bredde breddegrad breedtegraad "
        "leveysaste šířka lintang широта 緯度 纬度 위도"
    ),
    "alt": (
        "alt alti altitude altitud altitudine altura elevation elevación elev height höhe hoehe "
        "seehöhe hoh höjd høyde højde hoogte korkeus quota wysokość výška elevasi "
        "высота 標高 海拔 고도"
    ),
    "date": (
        "date dates datum dato fecha data päivämäärä pvm tarih tanggal yyyymmdd yyyymmddhh "
        "дата ημερομηνία 日付 日期 날짜 일시"
    ),
    "year": "year yr yyyy jahr år año ano année annee anno jaar vuosi rok yıl год 年 년",
    "month": (
        "month mo mon mm monat måned månad mes mois mese maand kuukausi kk miesiąc měsíc "
        "месяц 月 월"
    ),
    "day": "day dy dd tag dag døgn dygn dia jour giorno päivä pv dzień den день 日 일",
    "hour": "hour hr hh time tid zeit uhrzeit stunde hora heure ora uur klo aika час 時 时 시간",
    "value": "value wert valor valeur valore verdi värde waarde hodnota 數值",
    # Words that change nothing.
    "filler": (
        "daily tages tägliche diaria diario quotidienne journalière giornaliera air luft lucht "
        "aire aria doar ilman воздуха 2m 2meters screen vzduchu denní zeměpisná nadmořská "
        "outdoor outside of the de del da do di in "
        "la local lst utc obs observed observation medição aut compensada representativt p1d "
        "geo geogr decimal deg degrees wgs84 above sea level asl amsl msl masl moh msnm ft feet"
    ),
}
_ROLES = {
    frozenset(kinds.split()): role
    for role, spellings in {
        "tasmin": ["temperature min", "temperature min day"],
        "tasmax": ["temperature max", "temperature max day"],
        "tas": ["temperature mean", "temperature mean day"],
        "value": ["temperature", "value", "temperature value"],
        "station": ["station id", "station"],
        "station_name": ["station name", "place name", "name"],
        # Minutes of arc in a column of their own make a second candidate, so they are not lost.
        "lon": ["lon", "station lon", "lon min"],
        "lat": ["lat", "station lat", "lat min"],
        "alt": ["alt", "station alt"],
        "time": ["date", "date hour", "year month day", "year month day hour"],
        **{part: [part] for part in ("year", "month", "day", "hour")},
    }.items()
    for kinds in spellings
}
# Names that outrank those made of words. Of several for one role, the earlier wins.
PREFERRED_NAMES = {
    "time": (
        "date messdatum messdatumbeginn datum dato fecha yyyymmdd aaaammjj datetime localdate "
        "dates obsdate observationdate validtime referencetimestamp timestamp valid time tid "
        "data dateandtime"
    ),
    "station": (
        "stationid stationsid staid stnr stno stnid stationnumber stationno stationcode climateid "
        "bureauofmeteorologystationnumber numposte siteid indicativo station stations stn stasjon "
        "site locationid location id wmo wmoid wbanno code"
    ),
    "station_name": "stationname stationsname staname sitename name navn city",
    "year": "year yr yyyy jahr",
    "month": "month mo mon mm monat m",
    "day": "day dy dd tag d",
    "dayofyear": "doy yday dayofyear julianday jday",
    "minute": "minute minuto",
    "element": "element parametro variable datatype parameter elementid parameterid",
    "value": "value datavalue temperature temp tempout outtemp",
    "tasmax": "hitemp temphi",  # As a word, "hi" would make a maximum of a heat index.
    "unit": "unit units unidad unidade unite einheit enhet",
}
_RANKS = {
    name: (role, float(rank))
    for role, names in PREFERRED_NAMES.items()
    for rank, name in enumerate(names.split())
}
_FIRST, _LAST = 0.0, 100.0
# Temperatures of other things than the air, and other numbers than a day's own.
_NOT_AIR = re.compile(
    r"(?i)grass|soil|ground|surface|skin|concrete|dew|wet|apparent|feel|water|\bsea\b|record|"
    r"normal|anomal|flag|quality|[0-9] ?cm|boden|gras\b|\bsol\b|suelo|orvalho|\btime (of|at)"
    r"|indoor|inside|^in ?temp"
)
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "ı": "i", "đ": "d"})
LONGEST_LABEL = 100

Roles = dict[str, int]  # The column that has each role, counted from 0.

# As a heading these could be of anything, but in a file's name they say which extreme it holds.
BARE_EXTREMES = {"min": "tasmin", "minimum": "tasmin", "max": "tasmax", "maximum": "tasmax"}
_NO_SITE = r"Sheet ?\d*|DataFrame"
_BRACKETS = r"\s?[(\[]([^()\[\]]*)[)\]]"
_BRACKETED = re.compile(rf"(.*?){_BRACKETS}")
# Where a unit without brackets may begin, as in "tmin_c", "Tmin in °C" and "TminC".
_UNIT_START = re.compile(
    r"[\s_,/]+(?:in )?|(?=[°℃℉])|(?<=min|max|ure)(?=[CFK]$)|(?<=tmp|emp)(?=[CFcf]$)"
)
_SUFFIXES = re.compile(
    r"(?i)(\.(csv|tsv|tab|txt|dat|xlsx?|parquet|met|wth|nc4?|zarr|zip|gz|bz2|xz))+$"
)


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Reduce a text to its letters and digits, in lower case and without accents."""
    plain = unicodedata.normalize("NFKD", text.replace("º", "")).casefold().translate(_LETTERS)
    return "".join(filter(str.isalnum, plain))


_KINDS = {fold(word): kind for kind, words in _WORDS.items() for word in words.split()}
_LONGEST_WORD = max(map(len, _KINDS))


def kinds_of(label: str) -> frozenset[str]:
    """Return the kinds of the words that make up a label; none if any word is unknown."""
    found = _spell(fold(label)) if len(label) <= LONGEST_LABEL else None
    return (found or frozenset()) - {"filler"}


@lru_cache(maxsize=4096)
def rank_role(label: str) -> tuple[str | None, float]:
    """Return the role that a label names, and its rank: the lowest of a table's labels wins."""
    folded = fold(label)
    if folded in _RANKS:
        return _RANKS[folded]
    if folded.isascii() and (role := role_by_name(folded)):
        return role, _FIRST
    kinds = kinds_of(label)
    if kinds == {"station", "id"}:  # It says more than "station" alone, which may be the name.
        return "station", _RANKS["station"][1] - 0.5
    if not kinds and label.count("/") == 1:  # In two languages.
        roles = {role_of(part) for part in label.split("/")} - {None}
        return (roles.pop() if len(roles) == 1 else None), _LAST
    is_indoors = folded.startswith("intemp")  # Elsewhere "in" changes nothing.
    return None if is_indoors else _ROLES.get(kinds), _LAST


def role_of(label: str) -> str | None:
    """Return the role that a label names, if it names one."""
    return rank_role(label)[0]


def kinds_in_prose(text: str) -> set[str]:
    """Return the kinds of the known words in a sentence. Other words are passed over."""
    words = [word for word in re.findall(r"[^\W_]+", text) if len(word) > 2 or not word.isascii()]
    return {kind for word in words for kind in kinds_of(word)}


def statistic_in_prose(text: str) -> str | None:
    """Return the role of the air temperature that a sentence describes, if it describes one."""
    roles = {"min": "tasmin", "max": "tasmax", "mean": "tas"}
    found = kinds_in_prose(text) & roles.keys()
    return roles[found.pop()] if len(found) == 1 and is_of_air(text) else None


def is_of_air(text: str) -> bool:
    """Tell whether a text is free of words such as "grass" and "dew point"."""
    return not _NOT_AIR.search(text)


@lru_cache(maxsize=4096)
def _spell(folded: str) -> frozenset[str] | None:
    """Split a text into known words, longest first, and return their kinds; None if it fails."""
    if not folded:
        return frozenset()
    for length in range(min(len(folded), _LONGEST_WORD), 0, -1):
        kind = _KINDS.get(folded[:length])
        if kind and (rest := _spell(folded[length:])) is not None:
            return rest | {kind}
    return None


class Heading(NamedTuple):
    """A heading such as "Tmin (°C)", taken apart."""

    name: str
    unit: str | None


@lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    """Split a heading into its name and what may be its unit."""
    if len(text) > LONGEST_LABEL:
        return Heading(text, None)
    for match in re.finditer(_BRACKETS, text):
        if parse_scale(match[1]):
            return Heading(text[: match.start()] + text[match.end() :], match[1])
    if bracketed := _BRACKETED.fullmatch(text):
        inner = parse_heading(bracketed[1])  # The brackets may hold a sensor's number.
        has_unit = parse_scale(inner.unit) and len(inner.unit or "") > 1
        return inner if has_unit and is_of_air(text) else Heading(*bracketed.groups())
    for match in _UNIT_START.finditer(text):
        unit = text[match.end() :]
        if parse_scale(unit) or units.parse_length(unit):
            return Heading(text[: match.start()], unit)
    return Heading(text, None)


def fold_headings(headings: Iterable[str]) -> list[str]:
    """Return headings as providers write them: without units, case and punctuation."""
    return [fold(parse_heading(heading).name) for heading in headings]


@lru_cache(maxsize=4096)
def rank_heading(heading: str) -> tuple[str | None, float]:
    """Return the role that a heading names, and its rank among others for that role."""
    name, unit = parse_heading(heading)
    if parse_scale(unit):  # "Max (°C)" is a temperature, though "Max" could be anything.
        role, rank = rank_role(name)
        return (role, rank) if role else rank_role(f"temperature {name}")
    whole = rank_role(heading)
    if unit and whole[0] in TEMPERATURES:  # As in "Temperature (max)".
        return whole
    role, rank = rank_role(name)
    is_other = role in TEMPERATURES and not is_of_air(unit or "")
    return None if is_other else role, rank


def heading_role(heading: str) -> str | None:
    """Return the role that a heading names, if it names one."""
    return rank_heading(heading)[0]


def named_columns(headings: list[str], find: Callable[[list[str]], dict[str, Any]]) -> Roles:
    """Return the columns that `ReadOptions.named` or `.kept` finds, with or without their units."""
    bare = [parse_heading(heading).name for heading in headings]
    return {key: names.index(n) for names in (bare, headings) for key, n in find(names).items()}


def columns_by_role(
    headings: list[str], given: Roles, known: Mapping[str, str]
) -> dict[str, list[int]]:
    """Return the columns that could play each role.

    The columns that are `given` outrank those `known` of the provider, and those usual names.
    """
    chosen = dict(given)
    folded = fold_headings(headings) if known else []
    for role, names in known.items():
        columns = (folded.index(name) for name in names.split() if name in folded)
        if (at := next(columns, None)) is not None and at not in chosen.values():
            chosen.setdefault(role, at)
    ranked: dict[str, dict[float, list[int]]] = {}
    for at, heading in enumerate(headings):
        found, rank = rank_heading(heading)
        if found and at not in chosen.values():
            ranked.setdefault(found, {}).setdefault(rank, []).append(at)
    best = {role: ranks[min(ranks)] for role, ranks in ranked.items()}
    return best | {role: [at] for role, at in chosen.items() if role != "unused"}


def choose_columns(headings: list[str], found: dict[str, list[int]]) -> Roles:
    """Return the one column with each role. No column may have two."""
    for role, columns in found.items():
        if len(columns) > 1:
            candidates = (headings[at] for at in columns)
            raise InputError(
                f"several columns could be {role}: {listing(candidates)} (numbers "
                f"{listing(at + 1 for at in columns)}); give the name or number of the right one "
                f"with {naming(role)}"
            )
    roles = {role: columns[0] for role, columns in found.items()}
    for role, at in roles.items():
        if others := [other for other in roles if other != role and roles[other] == at]:
            raise InputError(
                f"the column {headings[at]!r} cannot be both {role} and {others[0]}; "
                f"correct {naming(role)}"
            )
    return roles


def role_of_file(source: str, options: ReadOptions) -> str | None:
    """Return the temperature that a file or sheet is named after, as "tmin_1990.csv" is."""
    for part in reversed(source.split("/")):
        if named := options.named([part, _stem(part)]).keys() & set(TEMPERATURES):
            return min(named)
        if found := _roles_in_name(part):
            return found.pop() if len(found) == 1 else None
    return None


def kept_by_file(source: str, options: ReadOptions) -> str | None:
    """Return the kept variable that a file or sheet is named after, as "rain_1990.csv" is."""
    names = [name for part in source.split("/") for name in (_stem(part), *_words(part))]
    return next(iter(options.kept(names)), None)


def station_of_file(source: str, first_year: int, last_year: int) -> str:
    """Name the site of a file that gives none: the same for each variable and period."""
    year, two = f"({first_year}|{last_year})", "[0-3][0-9]"
    period = re.compile(f"{year}({two}){{0,2}}|{two}{two}{year}")

    def tells_site(word: str, part: str) -> bool:
        is_variable = word.lower() in BARE_EXTREMES or role_by_name(word) in TEMPERATURES
        is_statistic = kinds_of(word) in ({"min"}, {"max"}) and _roles_in_name(part)
        return not (is_variable or is_statistic or period.fullmatch(word))

    file, *inner = source.split("/")
    parts = [file, *(part for part in inner if not _whole_role(part))]
    for part in (part for part in reversed(parts) if not re.fullmatch(_NO_SITE, part)):
        # An ISO date becomes one word, so that its month and day go with its year.
        stem = re.sub(f"{year}-({two})-({two})", r"\1\2\3", part)
        if words := [word for word in _words(stem) if tells_site(word, part)]:
            return _stem(part) if words == _words(part) else "_".join(words)
    return "station"


def _roles_in_name(name: str) -> set[str]:
    words = _words(name)
    pairs = {role_of(" ".join(pair)) for pair in pairwise(words)} | {_whole_role(name)}
    usual = {role_by_name(word) for word in words}
    bare = {BARE_EXTREMES.get(word.lower()) for word in words}
    # "t2m_daily_max" holds the maximum, though "t2m" alone is the mean.
    extremes = {role for role in TEMPERATURES if role != "tas" and role in pairs | usual | bare}
    return extremes or ({"tas"} if "tas" in pairs | usual else set())


def _whole_role(name: str) -> str | None:
    """Return the temperature that a name such as "Temperatura mínima" or "Minima" wholly means."""
    role = role_of(f"temperature {_stem(name)}")
    return role if role in TEMPERATURES else None


def _stem(name: str) -> str:
    return _SUFFIXES.sub("", name)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", _stem(name))
