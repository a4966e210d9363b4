// The chart of one place: its densities over its observed days, or the year's course.

import { chooseTicks } from "./colours.js";
import { clamp } from "./fpl.js";
import { withUnit } from "./text.js";

// In the units of the chart's viewBox.
const PLOT = { left: 8, right: 312, top: 8, bottom: 146 };
const COURSE_LEFT = 46;
const MONTHS = "JFMAMJJASOND";
// Evenly spread in log-odds, so that the tails get as many points as the middle.
const CURVE_LEVELS = Array.from({ length: 161 }, (_, index) => 1 / (1 + Math.exp(8 - index / 10)));

function addShape(svg, name, attributes) {
  const shape = document.createElementNS(svg.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) shape.setAttribute(key, value);
  return svg.appendChild(shape);
}

/** Pairs of a value and its density. */
function traceDensity(distribution) {
  return CURVE_LEVELS.map((p) => [distribution.quantile(p), distribution.densityAtLevel(p)]);
}

/**
 * Each of `curves` has a `distribution` and a `style`. The first is shaded beyond `cut`.
 * The axis spans at least `limits`, so that it stands still from place to place.
 */
export function drawDensities(svg, { curves, bars, cut, limits, unit }) {
  svg.replaceChildren();
  svg.setAttribute("aria-label", "The density at the chosen place");
  if (curves.length === 0 && bars.length === 0) return;
  const lines = curves.map(({ distribution }) => traceDensity(distribution));
  const ends = curves.flatMap(({ distribution }) =>
    [0.005, 0.995].map((p) => distribution.quantile(p)),
  );
  const [low, high] = [Math.min(limits[0], ...ends), Math.max(limits[1], ...ends)];
  // A density can rise without limit at its ends, which must not flatten the rest.
  const middles = lines.flatMap((line) => line.slice(40, -40));
  const highest = Math.max(...[...bars, ...middles].map(([, density]) => density));

  const x = (value) =>
    PLOT.left + (PLOT.right - PLOT.left) * clamp((value - low) / (high - low), 0, 1);
  const y = (density) => PLOT.bottom - (PLOT.bottom - PLOT.top) * Math.min(density / highest, 1.05);
  const toPoints = (pairs) =>
    pairs.map(([value, density]) => `${x(value)},${y(density)}`).join(" ");
  const isInView = ([value]) => value >= low && value <= high;
  const fillUnder = (pairs, style) => {
    if (pairs.length === 0) return;
    const closed = [[pairs[0][0], 0], ...pairs, [pairs.at(-1)[0], 0]];
    addShape(svg, "polygon", { points: toPoints(closed), class: style });
  };

  fillUnder(bars, "observed");
  if (curves.length > 0) {
    const { distribution } = curves[0];
    const beyond = lines[0].filter(([value]) => value > cut);
    const atCut = [cut, distribution.densityAtLevel(1 - distribution.chanceAbove(cut))];
    const isWithin = beyond.length > 0 && beyond.length < lines[0].length;
    fillUnder(isWithin ? [atCut, ...beyond] : beyond, "tail");
    if (cut > low && cut < high) {
      addShape(svg, "path", { d: `M${x(cut)},${PLOT.top}V${PLOT.bottom}`, class: "cut" });
    }
  }
  curves.forEach(({ style }, index) => {
    addShape(svg, "polyline", { points: toPoints(lines[index].filter(isInView)), class: style });
  });
  drawAxis(svg, chooseTicks(low, high), x, unit);
}

/** Each of `courses` has a `style`, and as `means` twelve minima and then twelve maxima. */
export function drawCourse(svg, courses, unit) {
  svg.replaceChildren();
  svg.setAttribute("aria-label", "The year's course at the chosen place");
  const known = courses.flatMap(({ means }) => means).filter(Number.isFinite);
  if (known.length === 0) return;
  const [low, high] = [Math.min(...known) - 1, Math.max(...known) + 1];
  const x = (month) => COURSE_LEFT + ((PLOT.right - COURSE_LEFT) * (month + 0.5)) / MONTHS.length;
  const y = (value) => PLOT.bottom - ((PLOT.bottom - PLOT.top) * (value - low)) / (high - low);
  for (const { value, label } of chooseTicks(low, high)) {
    const d = `M${COURSE_LEFT},${y(value)}H${PLOT.right}`;
    addShape(svg, "path", { d, class: value === 0 ? "axis" : "rule" });
    const text = addShape(svg, "text", { x: COURSE_LEFT - 4, y: y(value) + 4, class: "beside" });
    text.textContent = withUnit(label, unit);
  }
  for (const { means, style } of courses) {
    // A month without a value leaves a gap.
    const d = means.map((mean, index) => {
      const month = index % MONTHS.length;
      const isFirst = month === 0 || Number.isNaN(means[index - 1]);
      return Number.isNaN(mean) ? "" : `${isFirst ? "M" : "L"}${x(month)},${y(mean)}`;
    });
    addShape(svg, "path", { d: d.join(""), class: style });
  }
  const ticks = [...MONTHS].map((label, value) => ({ label, value }));
  drawAxis(svg, ticks, x, "");
}

function drawAxis(svg, ticks, x, unit) {
  addShape(svg, "path", { d: `M${PLOT.left},${PLOT.bottom}H${PLOT.right}`, class: "axis" });
  ticks.forEach(({ value, label }, index) => {
    addShape(svg, "path", { d: `M${x(value)},${PLOT.bottom}v4`, class: "axis" });
    const text = addShape(svg, "text", { x: x(value), y: PLOT.bottom + 18 });
    text.textContent = index === ticks.length - 1 ? withUnit(label, unit) : label;
  });
}
