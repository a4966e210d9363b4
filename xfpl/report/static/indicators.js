// The subject of a map of indicators: the reader picks one, and a period or the change to it.
// distributions.js says what a subject and a question are.

import { drawCourse } from "./chart.js";
import { makeChoice } from "./controls.js";
import { byId, capitalise, fixed, formatCount, showText, withUnit } from "./text.js";

// Each value comes with a lower and an upper bound, which may be NaN.
const [VALUE, LOWER, UPPER, BOUND_COUNT] = [0, 1, 2, 3];
const TODAY = 0;
const UNIT_NAMES = { "": "days", "K d": "degree days" };
const FIRST_SHOWN = "frost_days";

class IndicatorQuestion {
  /** `asked` has the numbers of an `indicator`, a `period` and a `step`, and `isChange`. */
  constructor(map, asked) {
    Object.assign(this, asked, { map, asked });
    const { name, unit, isTemperature } = map.indicators[this.indicator];
    const { periods, steps } = map;
    this.isMean = !(unit in UNIT_NAMES);
    this.isTemperature = isTemperature && !this.isChange;
    this.unit = UNIT_NAMES[unit] ?? unit;
    this.leastSpan = this.isMean ? 0.5 : 1;
    this.layer = this.period * steps.names.length + this.step;
    this.years = this.isChange
      ? `from ${periods[TODAY]} to ${periods[this.period]}`
      : periods[this.period];
    const what = this.isChange ? `Change in ${this.isMean ? "the " : ""}${name}` : capitalise(name);
    this.title = `${what} ${steps.phrase(this.step)}, ${this.years}`;
  }

  #read({ values }, place, period, bound) {
    const { steps, indicators } = this.map;
    const group = (period * steps.names.length + this.step) * BOUND_COUNT + bound;
    return values[group * indicators.length + this.indicator]?.[place] ?? NaN;
  }

  get isEnsemble() {
    return this.period !== TODAY && this.map.ensembleLevels !== null;
  }

  answer(source, place, bound = VALUE) {
    const value = this.#read(source, place, this.period, bound);
    return this.isChange ? value - this.#read(source, place, TODAY, VALUE) : value;
  }

  /** Such as "104 to 131". The map's error is in both periods, so a change has no interval. */
  bounds(source, place) {
    const ends = [LOWER, UPPER].map((bound) => this.answer(source, place, bound));
    const isUnknown = Number.isNaN(ends[0]) || (this.isChange && !this.isEnsemble);
    return isUnknown ? "" : ends.map((end) => this.format(end)).join(" to ");
  }

  format(value) {
    const isCoarse = this.unit === UNIT_NAMES["K d"];
    const text = this.isMean || isCoarse ? fixed(value, isCoarse ? 0 : 1) : formatCount(value);
    return this.isChange && Number(text) > 0 ? `+${text}` : text;
  }

  explain(source, place) {
    const { confidence, ensembleLevels, steps } = this.map;
    const bounds = this.bounds(source, place);
    const when = `${steps.phrase(this.step)}, ${this.years}`;
    if (!bounds) return when;
    const [low, , high] = (ensembleLevels ?? []).map((level) => 100 * level);
    return this.isEnsemble
      ? `${when}. That is the ensemble's median; its ${low} and ${high}% points are ${bounds}.`
      : `${when}. The map's ${Number((100 * confidence).toPrecision(6))}% interval is ${bounds}.`;
  }

  but(changes) {
    return new IndicatorQuestion(this.map, { ...this.asked, ...changes });
  }

  companions() {
    const periods = [...this.map.periods.keys()].slice(this.isChange ? 1 : 0);
    return periods.map((period) => this.but({ period }));
  }
}

export class Indicators {
  constructor(map) {
    this.map = map;
    const { indicators, periods } = map;
    const isFirst = (id) => id === FIRST_SHOWN;
    byId("indicator").append(
      ...indicators.map(
        ({ id, name }) => new Option(capitalise(name), id, isFirst(id), isFirst(id)),
      ),
    );
    const choices = [
      ...periods.map((years, period) => [years, period]),
      ...periods.map((years, period) => [`Change to ${years}`, `change-${period}`]).slice(1),
    ];
    byId("period-buttons").append(
      ...choices.map(([label, value], index) => makeChoice("period", label, value, index === 0)),
    );
    Object.assign(byId("which"), { hidden: false, disabled: false });
    byId("period").hidden = periods.length === 1;
  }

  readQuestion(form, step) {
    const chosen = new FormData(form).get("period");
    const question = new IndicatorQuestion(this.map, {
      indicator: Math.max(byId("indicator").selectedIndex, 0),
      period: Number(chosen.replace("change-", "")),
      isChange: chosen.startsWith("change-"),
      step,
    });
    showText("about", this.#describe(question));
    return question;
  }

  #describe({ indicator, unit, isMean, period }) {
    const { condition, errors } = this.map.indicators[indicator];
    const [ours, theirs] = errors.map((error) => withUnit(fixed(error, isMean ? 2 : 1), unit));
    const baseline = this.map.underStations ? "a spline's" : "that of plain counting";
    const leftOut = this.map.underStations ? "at stations" : "in years";
    return [
      condition && `It counts the ${unit} with ${condition.replaceAll("degC", "°C")}.`,
      ours && `The error of the yearly value, ${leftOut} that were left out, averages ${ours};`,
      ours && `${baseline} is ${theirs}.`,
      period !== TODAY && "The climate model's own error comes on top, and is unknown.",
    ]
      .filter(Boolean)
      .join(" ");
  }

  answerCells(question) {
    const { cells } = this.map;
    return Array.from(cells.pixels, (_, cell) => question.answer(cells, cell));
  }

  listSources() {
    const { observed, own, leftOut, spline } = this.map.stations;
    return [
      { name: "observed", source: observed, meaning: "counted in its own days" },
      { name: "own fit", source: own, meaning: "from the monthly distributions of its own days" },
      { name: "left out", source: leftOut, meaning: "predicted from the other stations alone" },
      { name: "spline", source: spline, meaning: "the usual method, from those same stations" },
    ];
  }

  showDetails(question, readings) {
    const { periods, courseUnit } = this.map;
    const courses = readings
      .filter(({ source }) => source.course)
      .map(({ source, place, style }) => ({ style, means: source.course.map((x) => x[place]) }));
    drawCourse(byId("chart"), courses, courseUnit);
    const caption = `The mean daily maximum and minimum in each month, ${periods[TODAY]}.`;
    showText("chart-caption", courses.length > 0 ? caption : "");
    if (periods.length === 1 || readings.length === 0) return [];
    const [{ source, place, name }] = readings;
    const write = (period, isChange) => {
      const other = question.but({ period, isChange });
      const value = other.answer(source, place);
      return Number.isNaN(value) || (isChange && period === TODAY) ? "" : other.format(value);
    };
    const rows = periods.map((years, period) => [years, write(period, false), write(period, true)]);
    return [[name, question.unit, "change"], ...rows];
  }
}
