// From answers to colours, and the key that explains them.

import { clamp } from "./fpl.js";
import { fixed, withUnit } from "./question.js";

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

/** The answers of an even sample of the cells in all held steps, in order. */
export function sampleAnswers(cells, steps, question) {
  const answers = [];
  const every = Math.ceil(cells.count / SAMPLED_CELLS);
  for (const held of steps.heldNames.keys()) {
    for (let cell = 0; cell < cells.count; cell += every) {
      const distribution = cells.distributions.at([{ held, weight: 1 }], cell);
      if (distribution) answers.push(question.answer(distribution, held));
    }
  }
  return Float64Array.from(answers).sort();
}

export function percentileOf(sorted, percent) {
  return sorted[Math.round(((sorted.length - 1) * percent) / 100)] ?? 0;
}

function toChannels(hex) {
  return [1, 3, 5].map((start) => Number.parseInt(hex.slice(start, start + 2), 16));
}

/** One scale serves all seasons or days, so that they can be compared. */
export class ColourScale {
  constructor(colours, sortedAnswers, leastSpan) {
    const [low, high] = colours.percentiles.map((percent) => percentileOf(sortedAnswers, percent));
    this.low = low;
    this.high = Math.max(high, low + leastSpan);
    this.ramp = colours.ramp;
    this.colours = [...colours.ramp, colours.noValue];
    const bytes = Uint8Array.from(this.colours.flatMap((hex) => [...toChannels(hex), 255]));
    this.pixels = new Uint32Array(bytes.buffer);
  }

  /** The position of an answer's colour in `colours` and in `pixels`. */
  indexOf(answer) {
    if (Number.isNaN(answer)) return this.ramp.length;
    const share = (answer - this.low) / (this.high - this.low);
    return clamp(Math.floor(share * this.ramp.length), 0, this.ramp.length - 1);
  }

  drawKey(rampElement, ticksElement, unit) {
    rampElement.style.background = `linear-gradient(to right, ${this.ramp.join(",")})`;
    const labels = chooseTicks(this.low, this.high).map(({ value, label }, index, all) => {
      const element = document.createElement("span");
      element.textContent = index === all.length - 1 ? withUnit(label, unit) : label;
      element.style.left = `${(100 * (value - this.low)) / (this.high - this.low)}%`;
      return element;
    });
    ticksElement.replaceChildren(...labels);
  }
}
