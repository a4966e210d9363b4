// The subject of a map of parameters: the reader asks for a quantile, or the days above a threshold.
//
// A *subject* fills in its part of the form, reads a *question* from it, and draws a place's details.
// A question has a `title`, a `unit`, `answer(source, place)`, `format(value)` and `explain(...)`.
// Its `companions()` share its colour scale, and `layer` says which status and dissimilarity hold.

import { drawDensities } from "./chart.js";
import { percentileOf, roundDown, sampleAnswers } from "./colours.js";
import { clamp, Distribution } from "./fpl.js";
import { Histogram } from "./histogram.js";
import { byId, fixed, formatCount, showText, withUnit } from "./text.js";

const PARAMETER_COUNT = 5;
// Further out, the rounding of the page's parameters would show in the last digit.
const [LOWEST_PERCENT, HIGHEST_PERCENT] = [1, 99];

/** For a blend of `Steps`. Returns null if the place has no distribution. */
function blendDistribution({ values }, blend, place) {
  const five = [0, 0, 0, 0, 0];
  for (const { held, weight } of blend) {
    for (let index = 0; index < PARAMETER_COUNT; index++) {
      five[index] += weight * values[PARAMETER_COUNT * held + index][place];
    }
  }
  const isKnown = five[1] > 0 && !Number.isNaN(five[0] + five[2] + five[3] + five[4]);
  return isKnown ? new Distribution(five[0], five[1], five[2], five[3], five[4]) : null;
}

/** What both questions share. `amount` is the level in per cent, or the threshold. */
class DistributionQuestion {
  constructor(map, amount, step) {
    Object.assign(this, { map, amount, step });
    this.blend = map.steps.blend(step);
    this.layer = map.steps.nearestHeld(step);
    this.when = map.steps.phrase(step);
  }

  /** The observed days stand in for a distribution. */
  distribution(source, place) {
    if (!source.counts) return blendDistribution(source, this.blend, place);
    const histogram = new Histogram(source, this.layer, place);
    return histogram.total > 0 ? histogram : null;
  }

  answer(source, place) {
    const distribution = this.distribution(source, place);
    return distribution ? this.ask(distribution) : NaN;
  }

  companions() {
    return this.map.steps.held.map((step) => new this.constructor(this.map, this.amount, step));
  }
}

class QuantileQuestion extends DistributionQuestion {
  constructor(map, percent, step) {
    super(map, percent, step);
    const { name, unit, decimals, isTemperature } = map.quantity;
    Object.assign(this, { unit, isTemperature });
    // The colours span at least this, so that they do not show differences that no digit shows.
    this.leastSpan = 5 * 10 ** -decimals;
    this.heading = percent === 50 ? "median" : `${percent}% quantile`;
    this.title = `${percent === 50 ? "Median" : `${this.heading} of the`} ${name} ${this.when}`;
  }

  ask(distribution) {
    return distribution.quantile(this.amount / 100);
  }

  /** Where the question cuts the density. */
  cut(distribution) {
    return this.ask(distribution);
  }

  format(value) {
    return fixed(value, this.map.quantity.decimals);
  }

  explain() {
    const share = Number((100 - this.amount).toPrecision(6));
    return this.map.steps.areSeasons
      ? `is exceeded on ${share}% of the days ${this.when}`
      : `is exceeded with a chance of ${share}% ${this.when}`;
  }
}

/** The days of a season above a threshold or, for a single day, the chance in per cent. */
class ThresholdQuestion extends DistributionQuestion {
  constructor(map, threshold, step) {
    super(map, threshold, step);
    const limit = withUnit(String(threshold).replace("-", "−"), map.quantity.unit);
    this.days = map.steps.lengths?.[step];
    this.unit = this.days ? "days" : "%";
    this.leastSpan = 1;
    this.event = `a ${map.quantity.name} above ${limit}`;
    this.title = `${this.days ? "Days with" : "Chance of"} ${this.event} ${this.when}`;
  }

  ask(distribution) {
    return distribution.chanceAbove(this.amount) * (this.days ?? 100);
  }

  cut() {
    return this.amount;
  }

  format(value) {
    return formatCount(value);
  }

  explain() {
    return this.days
      ? `of the ${this.days} ${this.when} have ${this.event}`
      : `is the chance of ${this.event} ${this.when}`;
  }
}

export class Distributions {
  #kept = {};

  constructor(map) {
    this.map = map;
    const sample = (percent) => sampleAnswers(map.cells, new QuantileQuestion(map, percent, 0));
    const lowest = map.quantity.isPositive ? 0 : percentileOf(sample(0.5), 1);
    // Nearly all days of nearly all cells lie between these.
    this.limits = [lowest, percentileOf(sample(99.5), 99)];
    const span = this.limits[1] - lowest;
    const [notch, coarse] = [roundDown(span / 40), roundDown(span / 15)];
    this.modes = {
      quantile: {
        Question: QuantileQuestion,
        name: "Level",
        unit: "%",
        amount: 50,
        slider: { min: LOWEST_PERCENT, max: HIGHEST_PERCENT, step: 1 },
        allowed: [LOWEST_PERCENT, HIGHEST_PERCENT],
      },
      above: {
        Question: ThresholdQuestion,
        name: "Threshold",
        unit: map.quantity.unit,
        amount: Number((coarse * Math.round(percentileOf(sample(80), 50) / coarse)).toPrecision(6)),
        slider: { min: notch * Math.floor(lowest / notch), max: this.limits[1], step: notch },
        allowed: [-Infinity, Infinity],
      },
    };
    byId("mode").hidden = byId("how-much").hidden = false;
    byId("mode").disabled = byId("how-much").disabled = false;
    showText("above-name", map.steps.areSeasons ? "Days above" : "Chance above");
    // A number that was refused gives way to the one that the map shows.
    byId("amount").addEventListener("blur", () => this.#showMode());
  }

  /** `changed` is the control that the reader has just used, if any. */
  readQuestion(form, step, changed) {
    const [slider, field] = [byId("amount-slider"), byId("amount")];
    this.mode = this.modes[form.elements.mode.value];
    const typed = changed === slider ? Number(slider.value) : field.valueAsNumber;
    if (changed?.name !== "mode" && Number.isFinite(typed)) {
      this.mode.amount = clamp(Number(typed.toPrecision(12)), ...this.mode.allowed);
    }
    if (changed === field) {
      const [low, high] = this.mode.allowed;
      const refusal = `Levels run from ${low} to ${high}%, so the map shows ${this.mode.amount}%.`;
      showText("refusal", typed < low || typed > high ? refusal : "");
      slider.value = this.mode.amount;
    } else {
      this.#showMode();
    }
    return new this.mode.Question(this.map, this.mode.amount, step);
  }

  #showMode() {
    const { slider, amount, name, unit } = this.mode;
    Object.assign(byId("amount-slider"), slider, { value: amount });
    byId("amount").value = amount;
    showText("amount-name", name);
    showText("amount-unit", unit);
    showText("refusal", "");
  }

  /** The distributions are kept while the step stays, so that a slider moves smoothly. */
  answerCells(question) {
    const { cells } = this.map;
    if (this.#kept.step !== question.step) {
      const all = Array.from(cells.pixels, (_, cell) => question.distribution(cells, cell));
      this.#kept = { step: question.step, all };
    }
    return this.#kept.all.map((distribution) => (distribution ? question.ask(distribution) : NaN));
  }

  /** What is known of a station, beside the map's own number. */
  listSources(question, station) {
    const { stations, steps } = this.map;
    const days = stations.histograms && question.distribution(stations.histograms, station)?.total;
    const around = `within ${steps.daysEitherSide} days of ${steps.heldNames[question.layer]}`;
    return [
      {
        name: "observed",
        source: stations.histograms,
        meaning: `counted in its ${days?.toLocaleString("en")} days ${steps.areSeasons ? question.when : around}`,
      },
      { name: "own fit", source: stations.own, meaning: "a distribution fitted to its days alone" },
      {
        name: "left out",
        source: stations.leftOut,
        meaning: "predicted from the other stations alone",
      },
    ];
  }

  /** `readings` have a `source`, a `place` in it, a `name` and a `style`. */
  showDetails(question, readings) {
    const all = readings
      .map((each) => ({ ...each, distribution: question.distribution(each.source, each.place) }))
      .filter(({ distribution }) => distribution);
    const curves = all.filter(({ source }) => !source.counts);
    drawDensities(byId("chart"), {
      curves,
      bars: all.find(({ source }) => source.counts)?.distribution.traceBars() ?? [],
      cut: curves[0] && question.cut(curves[0].distribution),
      limits: this.limits,
      unit: this.map.quantity.unit,
    });
    const rows = [10, 50, 90].map((percent) => {
      const { heading, unit } = new QuantileQuestion(this.map, percent, question.step);
      const format = (value) => withUnit(fixed(value, this.map.quantity.decimals), unit);
      return [
        heading,
        ...curves.map(({ distribution }) => format(distribution.quantile(percent / 100))),
      ];
    });
    return curves.length > 0 ? [["", ...curves.map(({ name }) => name)], ...rows] : [];
  }
}
