// What the reader asks of every place, and how its answers are written.

// Under so many days or per cent, a decimal is shown.
const FEW = 9.95;

export function fixed(value, decimals) {
  // Adding zero turns "-0.0" into "0.0".
  return (Number(value.toFixed(decimals)) + 0).toFixed(decimals).replace("-", "−");
}

export function withUnit(number, unit) {
  return unit === "%" || unit === "" ? `${number}${unit}` : `${number} ${unit}`;
}

export function formatPlace([lon, lat], decimals) {
  const north = `${Math.abs(lat).toFixed(decimals)}°${lat < 0 ? "S" : "N"}`;
  return `${north}, ${Math.abs(lon).toFixed(decimals)}°${lon < 0 ? "W" : "E"}`;
}

function formatCount(value) {
  return fixed(value, value < FEW ? 1 : 0);
}

/** The quantile at a level in per cent. */
export class QuantileQuestion {
  constructor(percent, quantity, steps) {
    this.percent = percent;
    this.quantity = quantity;
    this.steps = steps;
    this.unit = quantity.unit;
    // The colours span at least this, so that they do not show differences that no digit shows.
    this.leastSpan = 5 * 10 ** -quantity.decimals;
    this.heading = percent === 50 ? "median" : `${percent}% quantile`;
  }

  answer(distribution) {
    return distribution.quantile(this.percent / 100);
  }

  /** Where the question cuts the density. */
  cut(distribution) {
    return this.answer(distribution);
  }

  format(value) {
    return fixed(value, this.quantity.decimals);
  }

  title(step) {
    const what = this.percent === 50 ? "Median" : `${this.percent}% quantile of the`;
    return `${what} ${this.quantity.name} ${this.steps.phrase(step)}`;
  }

  explain(step) {
    const share = Number((100 - this.percent).toPrecision(6));
    return this.steps.areSeasons
      ? `is exceeded on ${share}% of the days ${this.steps.phrase(step)}`
      : `is exceeded with a chance of ${share}% ${this.steps.phrase(step)}`;
  }
}

/** The days of a season above a threshold or, for a single day, the chance in per cent. */
export class ThresholdQuestion {
  constructor(threshold, quantity, steps) {
    this.threshold = threshold;
    this.steps = steps;
    this.unit = steps.areSeasons ? "days" : "%";
    this.leastSpan = 1;
    const limit = withUnit(String(threshold).replace("-", "−"), quantity.unit);
    this.event = `a ${quantity.name} above ${limit}`;
    this.heading = `above ${limit}`;
  }

  answer(distribution, step) {
    return distribution.chanceAbove(this.threshold) * (this.steps.lengths?.[step] ?? 100);
  }

  cut() {
    return this.threshold;
  }

  format(value) {
    return formatCount(value);
  }

  title(step) {
    const what = this.steps.areSeasons ? "Days with" : "Chance of";
    return `${what} ${this.event} ${this.steps.phrase(step)}`;
  }

  explain(step) {
    return this.steps.areSeasons
      ? `of the ${this.steps.lengths[step]} ${this.steps.phrase(step)} have ${this.event}`
      : `is the chance of ${this.event} ${this.steps.phrase(step)}`;
  }
}
