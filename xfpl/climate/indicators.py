"""The indicators: what each means, and how it follows from the tables of a place."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from xfpl.climate.kernels import tables as kernels
from xfpl.climate.tables import DECIMALS, Tables, at_scores
from xfpl.core import units, variables
from xfpl.core.errors import InputError, listing
from xfpl.core.kernels.screening import known_mean
from xfpl.core.runner import Output
from xfpl.core.types import Arrays, Floats


class Indicator(NamedTuple):
    """The mean of a variable, or the days or degree days on which it passes a threshold in °C."""

    long_name: str
    variable: str  # an extreme; "dtr" or "midpoint"; or "both", for a threshold between them
    relation: str = ""  # "<", "<=", ">" or ">="; empty for a mean
    threshold: float = 0.0


INDICATORS = {
    "tasmin_mean": Indicator("mean daily minimum temperature", "tasmin"),
    "tasmax_mean": Indicator("mean daily maximum temperature", "tasmax"),
    "dtr_mean": Indicator("mean diurnal temperature range", "dtr"),
    "frost_days": Indicator("frost days", "tasmin", "<", 0),
    "ice_days": Indicator("ice days", "tasmax", "<", 0),
    "summer_days": Indicator("summer days", "tasmax", ">", 25),
    "tropical_nights": Indicator("tropical nights", "tasmin", ">", 20),
    "freeze_thaw_days": Indicator("freeze-thaw days", "both", "<", 0),
    "growing_degree_days": Indicator("growing degree days", "midpoint", ">", 5),
    "heating_degree_days": Indicator("heating degree days", "midpoint", "<", 17),
    "cooling_degree_days": Indicator("cooling degree days", "midpoint", ">", 18),
}
BOUNDS = ("lower", "upper")
# What the kernel finds: the days beyond a threshold, as (extreme, threshold, is above), and the
# degrees by which the midpoint passes a base, as (base, sign).
Share = tuple[int, float, bool]
Sum = tuple[float, int]

_CONDITION = re.compile(r"\s*(\w+)\s*([<>]=?)\s*([-+−]?\d{1,3}(?:\.\d+)?)\s*([^\d.,]*)")
_RELATIONS = {"<": "below", "<=": "at most", ">": "above", ">=": "at least"}
_MOST_INDICATORS = 100


def choose(which: str | Iterable[str] | None) -> dict[str, Indicator]:
    """The indicators that names or conditions stand for, by the names of their variables."""
    if which is None:
        return INDICATORS
    wanted = [which] if isinstance(which, str) or not isinstance(which, Iterable) else list(which)
    if not 1 <= len(wanted) <= _MOST_INDICATORS:
        raise InputError(f"there are {len(wanted)} indicators; ask for 1 to {_MOST_INDICATORS}")
    return dict(map(_parse, map(str, wanted)))


def _parse(text: str) -> tuple[str, Indicator]:
    if text in INDICATORS:
        return text, INDICATORS[text]
    found = _CONDITION.fullmatch(text)
    role = variables.role_by_name(found[1]) if found else None
    unit = units.parse_temperature(found[4] or "degC") if found else None
    if not (found and unit and role in variables.EXTREMES):
        raise InputError(
            f"the indicator {text!r:.60} is unknown; use one of {listing(INDICATORS, 20)}, or a "
            'condition such as "tasmax > 30" or "tasmin < 28 degF"'
        )
    number, words = float(found[3].replace("−", "-")), _RELATIONS[found[2]]
    long_name = f"days with {role} {words} {number:g} {unit.name}"
    name = re.sub(r"[ .]", "_", long_name.replace("with ", "").replace("-", "minus "))
    celsius = round(unit.convert(number, units.CELSIUS), DECIMALS)
    return name, Indicator(long_name, role, found[2], celsius)


@dataclass(frozen=True)
class Survey:
    """Some indicators, and the seasons in which they are wanted."""

    indicators: Mapping[str, Indicator]
    days: Floats  # of each month in each season, on (season, month)
    spellings: Mapping[str, str]  # the units of the observed extremes
    confidence: float | None = None

    def outputs(self, sizes: Mapping[str, int]) -> dict[str, Output]:
        """The variables of `evaluate`."""
        outputs = {}
        for name, indicator in self.indicators.items():
            attrs = self._describe(indicator)
            outputs[name] = Output(sizes, attrs, np.float32)
            for bound in BOUNDS if self.confidence else ():
                text = {"long_name": f"{bound} bound of {indicator.long_name}"}
                own = attrs | text | {"confidence": self.confidence}
                outputs[f"{name}_{bound}"] = Output(sizes, own, np.float32)
        return outputs

    def evaluate(self, tables: Tables, errors: Floats | None = None) -> Arrays:
        """On (place, season). `errors` on (extreme, month, level, version) give the bounds."""
        none = np.zeros((2, 12, tables.scores.size, 1))
        result = {name: x[..., 0] for name, x in self._find_versions(tables, none).items()}
        if errors is not None and self.confidence:
            # Every second level is enough for the bounds, which take most of the time.
            coarse = tables._replace(sides=tables.sides[..., ::2], scores=tables.scores[::2])
            for name, versions in self._find_versions(coarse, errors[:, :, ::2]).items():
                result |= _find_bounds(name, result[name], versions, self.confidence)
        return result

    def _find_versions(self, tables: Tables, errors: Floats) -> Arrays:
        shares, sums = self._list_questions()
        totals = np.moveaxis(_answer(tables, errors, self.days, shares, sums), 2, 0)
        totals[:, np.isnan(totals[0, ..., 0] + totals[1, ..., 0])] = np.nan
        answers = dict(zip([*variables.EXTREMES, *shares, *sums], totals, strict=True))
        return {name: self._combine(each, answers) for name, each in self.indicators.items()}

    def count(self, extremes: Floats, months: Any) -> Arrays:
        """As `evaluate`, from days on (extreme, place, day). A gap is a usual day of its month."""
        (low, high), (shares, sums) = extremes, self._list_questions()
        daily: dict[Any, Floats] = {"tasmin": low, "tasmax": high}
        for extreme, threshold, is_above in shares:
            passes = (np.greater if is_above else np.less)(extremes[extreme], threshold)
            daily[extreme, threshold, is_above] = passes + 0 * low
        for base, sign in sums:
            daily[base, sign] = np.maximum(sign * ((low + high) / 2 - base), 0)
        answers = {}
        for question, values in daily.items():
            monthly = np.column_stack([known_mean(values[:, months == m]) for m in range(12)])
            answers[question] = (monthly @ self.days.T)[..., None]
        return {name: self._combine(x, answers)[..., 0] for name, x in self.indicators.items()}

    def _list_questions(self) -> tuple[list[Share], list[Sum]]:
        shares: list[Share] = []
        sums: list[Sum] = []
        for _, variable, relation, threshold in self.indicators.values():
            if variable == "midpoint":
                sums.append((threshold, 1 if relation == ">" else -1))
            elif variable == "both":
                shares += [(0, threshold, False), (1, threshold, True)]
            elif relation:
                shares.append(_share_for(variable, relation, threshold))
        return list(dict.fromkeys(shares)), list(dict.fromkeys(sums))

    def _combine(self, indicator: Indicator, answers: Mapping[Any, Floats]) -> Floats:
        _, variable, relation, threshold = indicator
        length = self.days.sum(axis=1, dtype=np.float32)[:, None]
        if variable == "dtr":
            span = np.maximum(answers["tasmax"] - answers["tasmin"], 0) / length
            return span / self._unit("tasmax").kelvins
        if not relation:
            return units.CELSIUS.convert(answers[variable] / length, self._unit(variable))
        if variable == "midpoint":
            return answers[threshold, 1 if relation == ">" else -1].clip(0)
        if variable == "both":  # the days of frost, less those on which it never thaws
            days = answers[0, threshold, False] - (length - answers[1, threshold, True]).clip(0)
        else:
            days = answers[_share_for(variable, relation, threshold)]
        return np.clip(length - days if "=" in relation else days, 0, length)

    def _unit(self, role: str) -> units.TemperatureUnit:
        return units.parse_temperature(self.spellings[role]) or units.CELSIUS

    def _describe(self, indicator: Indicator) -> dict[str, Any]:
        long_name, variable, relation, threshold = indicator
        statistic = {"tasmin": "minimum", "tasmax": "maximum", "dtr": "range"}.get(variable)
        over_days = "sum" if relation else "mean"
        attrs: dict[str, Any] = {"long_name": long_name, "units": "1"}
        if statistic:
            attrs["cell_methods"] = f"time: {statistic} within days time: {over_days} over days"
        if not relation:
            kind = "difference" if variable == "dtr" else "on_scale"
            attrs["units"] = self.spellings.get(variable, self.spellings["tasmax"])
            attrs["units_metadata"] = f"temperature: {kind}"
            return attrs | {"standard_name": "air_temperature"}
        subject = "(tasmin + tasmax) / 2" if variable == "midpoint" else variable
        condition = f"{subject} {relation} {threshold:g} degC"
        attrs |= {"condition": condition, "threshold": float(threshold), "threshold_units": "degC"}
        if variable == "both":
            return attrs | {"condition": f"tasmin < {threshold:g} degC < tasmax"}
        if variable == "midpoint":
            side = "excess" if relation == ">" else "deficit"
            name = f"integral_wrt_time_of_air_temperature_{side}"
            return attrs | units.DIFFERENCE | {"standard_name": name, "units": "K d"}
        side = "above" if ">" in relation else "below"
        return attrs | {"standard_name": f"number_of_days_with_air_temperature_{side}_threshold"}


def _share_for(variable: str, relation: str, threshold: float) -> Share:
    """The days with "at most" are all that are not above, and likewise for "at least"."""
    return variables.EXTREMES.index(variable), threshold, relation in (">", "<=")


def _answer(
    tables: Tables, errors: Floats, days: Floats, shares: list[Share], sums: list[Sum]
) -> Any:
    """On (place, season, answer, version)."""
    scores = tables.scores
    at_levels = softmax(-(scores**2) / 2)
    # In multiples of 2⁻²⁴ these add up exactly, so ice days cannot pass frost days by rounding.
    up_to_levels = np.rint(np.r_[0, ndtr(scores[1:-1]), 1] * 2**24) / 2**24
    extremes, thresholds, are_above = np.reshape(shares, (-1, 3)).T
    thresholds = thresholds + np.where(are_above, tables.half_step, -tables.half_step)
    bases, signs = np.reshape(sums, (-1, 2)).T
    numbers = _singles(thresholds, bases, signs, at_levels, up_to_levels)
    questions = kernels.Questions(extremes.astype(np.int64), are_above > 0, *numbers)
    versions = kernels.Errors(*_singles(errors, abs(errors).max(axis=-1), at_levels @ errors))
    shape = len(tables.sides), len(days), 2 + len(shares) + len(sums), errors.shape[-1]
    totals, arrays = np.zeros(shape, np.float32), (tables.sides, tables.coherence, tables.scales)
    kernels.answer(totals, questions, versions, *_singles(days, *arrays))
    return totals


def _singles(*arrays: Any) -> Any:
    return [np.require(values, np.float32, ["C", "W"]) for values in arrays]


def _find_bounds(name: str, best: Floats, versions: Floats, confidence: float) -> Arrays:
    """Of n versions, the k-th has on average the share k / (n + 1) of new errors below it."""
    shares = np.arange(1, versions.shape[-1] + 1) / (versions.shape[-1] + 1)
    bounds = at_scores(np.sort(versions), shares, np.array([1 - confidence, 1 + confidence]) / 2)
    lower, upper = np.minimum(bounds[..., 0], best), np.maximum(bounds[..., 1], best)
    return {f"{name}_lower": lower, f"{name}_upper": upper}
