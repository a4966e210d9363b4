// The observed days of one station in one step, in narrow bins that each hold their upper edge.

import { clamp } from "./fpl.js";

const BARS = 30;

export class Histogram {
  constructor({ start, width, bins, counts }, held, station) {
    Object.assign(this, { start, width });
    this.counts = [...counts[held].subarray(station * bins, (station + 1) * bins)];
    this.total = this.counts.reduce((sum, days) => sum + days, 0);
  }

  chanceAbove(value) {
    const edge = (value - this.start) / this.width;
    const addBin = (sum, days, bin) => sum + days * clamp(bin + 1 - edge, 0, 1);
    return this.counts.reduce(addBin, 0) / this.total;
  }

  quantile(p) {
    let below = 0;
    const bin = this.counts.findIndex((days) => {
      below += days;
      return below >= p * this.total;
    });
    return this.start + (bin + 1) * this.width;
  }

  /**
   * The corners of the bars, as pairs of a value and its density. A bar ends halfway between two
   * values that occur, so that coarsely rounded readings make no comb.
   */
  traceBars() {
    const filled = [...this.counts.keys()].filter((bin) => this.counts[bin] > 0);
    const narrowest = (filled.at(-1) - filled[0]) / BARS;
    const corners = [];
    let [left, days] = [filled[0] - 0.5, 0];
    filled.forEach((bin, index) => {
      days += this.counts[bin];
      const next = filled[index + 1];
      const right = next === undefined ? Math.max(bin + 0.5, left + narrowest) : (bin + next) / 2;
      if (next !== undefined && right - left < narrowest) return;
      const density = days / (this.total * (right - left) * this.width);
      corners.push(...[left, right].map((edge) => [this.start + (edge + 1) * this.width, density]));
      [left, days] = [right, 0];
    });
    return corners;
  }
}
