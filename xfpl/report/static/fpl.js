// The five-parameter lambda distribution, in the form of distribution/formulae/quantile.py:
//
//     Q(p) = c + a·B(p; k) − b·B(1 − p; m),    B(p; k) = (pᵏ − 1) / k.

const [LOG_QUARTER, LOG_HALF, LOG_THREE_QUARTERS] = [0.25, 0.5, 0.75].map(Math.log);
// The log-odds of a probability that no page can tell from 0 or 1.
const FURTHEST_LOG_ODDS = 30;
// Newton's method squares the error, so a step this small is the last that matters.
const SETTLED = 1e-3;
const MOST_NEWTON_STEPS = 60;

export function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

function boxCox(logP, shape) {
  return Math.abs(shape) < 1e-9 ? logP : (Math.exp(shape * logP) - 1) / shape;
}

function quartileWidth(shape) {
  return boxCox(LOG_THREE_QUARTERS, shape) - boxCox(LOG_QUARTER, shape);
}

export class Distribution {
  constructor(median, interquartileRange, tailWeight, leftShape, rightShape) {
    // Rounding and interpolation can take the weight just past its limits.
    const right = (1 + clamp(tailWeight, -1, 1)) / 2;
    const left = 1 - right;
    const width = left * quartileWidth(leftShape) + right * quartileWidth(rightShape);
    this.median = median;
    this.interquartileRange = interquartileRange;
    this.a = (left * interquartileRange) / width;
    this.b = (right * interquartileRange) / width;
    this.k = leftShape;
    this.m = rightShape;
    this.c = median - this.a * boxCox(LOG_HALF, leftShape) + this.b * boxCox(LOG_HALF, rightShape);
  }

  quantile(p) {
    return this.#atLogs(Math.log(p), Math.log1p(-p));
  }

  /** The density at the quantile of level `p`. */
  densityAtLevel(p) {
    return 1 / (this.a * p ** (this.k - 1) + this.b * (1 - p) ** (this.m - 1));
  }

  /** Solves Q(p) = y for the log-odds of p, by Newton steps that stay within a bracket. */
  chanceAbove(y) {
    const { c, a, b, k, m } = this;
    if (k > 0 && y <= c - a / k) return 1;
    if (m > 0 && y >= c + b / m) return 0;
    let low = -FURTHEST_LOG_ODDS;
    let high = FURTHEST_LOG_ODDS;
    // The first guess is exact for a logistic distribution.
    let logOdds = clamp((Math.log(9) * (y - this.median)) / this.interquartileRange, -8, 8);
    for (let step = 0; step < MOST_NEWTON_STEPS; step++) {
      const p = 1 / (1 + Math.exp(-logOdds));
      const logP = Math.log(p);
      const logQ = logP - logOdds;
      const excess = this.#atLogs(logP, logQ) - y;
      const move = -excess / (a * Math.exp(k * logP + logQ) + b * Math.exp(m * logQ + logP));
      if (Math.abs(move) < SETTLED) return 1 / (1 + Math.exp(logOdds + move));
      if (excess > 0) high = logOdds;
      else low = logOdds;
      if (high - low < SETTLED) break;
      logOdds = logOdds + move > low && logOdds + move < high ? logOdds + move : (low + high) / 2;
    }
    return 1 / (1 + Math.exp(logOdds));
  }

  #atLogs(logP, logQ) {
    return this.c + this.a * boxCox(logP, this.k) - this.b * boxCox(logQ, this.m);
  }
}
