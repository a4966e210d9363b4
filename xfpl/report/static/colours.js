// From answers to colours, and the key that explains them.

import { clamp } from "./fpl.js";
import { byId, fixed, make, showText, withUnit } from "./text.js";

const SAMPLED_CELLS = 1000;

/** The largest of 1, 2 and 5 times a power of ten that is at most `limit`. */
export function roundDown(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  return power * ([5, 2].find((factor) => factor * power <= limit) ?? 1);
}

/** Round numbers from `low` to `high`, each with its label. */
export function chooseTicks(low, high) {
  const gap = roundDown((high - low) / 3);
  const decimals = Math.max(0, -Math.floor(Math.log10(gap)));
  const first = Math.ceil(low / gap);
  return Array.from({ length: Math.floor(high / gap) - first + 1 }, (_, index) => {
    const value = (first + index) * gap;
    return { value, label: fixed(value, decimals) };
  });
}

/** The answers to a question and its companions, for an even sample of a source, in order. */
export function sampleAnswers(source, question) {
  const answers = [];
  const count = source.values[0].length;
  for (const companion of question.companions()) {
    for (let place = 0; place < count; place += Math.ceil(count / SAMPLED_CELLS)) {
      answers.push(companion.answer(source, place));
    }
  }
  return Float64Array.from(answers.filter(Number.isFinite)).sort();
}

export function percentileOf(sorted, percent) {
  return sorted[Math.round(((sorted.length - 1) * percent) / 100)] ?? 0;
}

function toChannels(hex) {
  return [1, 3, 5].map((start) => Number.parseInt(hex.slice(start, start + 2), 16));
}

/** One scale serves all companions of a question, so that they can be compared. */
export class ColourScale {
  constructor(colours, sortedAnswers, { leastSpan, isTemperature, isChange }) {
    const [low, high] = colours.percentiles.map((percent) => percentileOf(sortedAnswers, percent));
    const [sequential, diverging] = colours.ramps;
    if (isChange && low < 0 && high > 0) {
      this.high = Math.max(-low, high, leastSpan / 2);
      [this.low, this.ramp] = [-this.high, diverging];
    } else if (isChange && low < 0) {
      // The larger a change, the darker.
      [this.low, this.high] = [Math.min(low, high - leastSpan), high];
      this.ramp = sequential.toReversed();
    } else {
      [this.low, this.high] = [low, Math.max(high, low + leastSpan)];
      this.ramp = isTemperature ? sequential.toReversed() : sequential;
    }
    this.colours = [...this.ramp, colours.noValue];
    const bytes = Uint8Array.from(this.colours.flatMap((hex) => [...toChannels(hex), 255]));
    this.pixels = new Uint32Array(bytes.buffer);
  }

  /** The position of an answer's colour in `colours` and in `pixels`. */
  indexOf(answer) {
    if (Number.isNaN(answer)) return this.ramp.length;
    const share = (answer - this.low) / (this.high - this.low);
    return clamp(Math.floor(share * this.ramp.length), 0, this.ramp.length - 1);
  }

  /** An end of the key is pointed if some of the `answers` lie beyond it. */
  drawKey(answers, question) {
    let [least, most] = [Infinity, -Infinity];
    for (const answer of answers) {
      if (answer < least) least = answer;
      if (answer > most) most = answer;
    }
    const { style, classList } = byId("ramp");
    style.background = `linear-gradient(to right, ${this.ramp.join(",")})`;
    style.setProperty("--lowest", this.ramp[0]);
    style.setProperty("--highest", this.ramp.at(-1));
    const differ = (one, other) => question.format(one) !== question.format(other);
    classList.toggle("goes-lower", least < this.low && differ(least, this.low));
    classList.toggle("goes-higher", most > this.high && differ(most, this.high));
    const labels = chooseTicks(this.low, this.high).map(({ value, label }) => {
      const element = make("span", { textContent: label });
      element.style.left = `${(100 * (value - this.low)) / (this.high - this.low)}%`;
      return element;
    });
    byId("ticks").replaceChildren(...labels);
    const [from, to] = [least, most].map((answer) => question.format(answer));
    const reach = `This map runs from ${from} to ${withUnit(to, question.unit)}.`;
    showText("reach", least <= most ? reach : "");
  }
}
