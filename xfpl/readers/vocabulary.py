"""The words that head columns and label values, in the usual languages.

A label is understood only if it consists wholly of known words. So "Temperatura máxima diaria"
is the maximum, and "grass minimum temperature" is nothing. Words need no gaps between them,
which serves compounds and scripts without spaces alike.
"""

import re
import unicodedata
from functools import lru_cache

from xfpl.core.variables import role_by_name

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
        "data"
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
