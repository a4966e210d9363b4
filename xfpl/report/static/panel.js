// Tells of one place: in the tooltip, and at length in the panel beside the map.
//
// A *place* is { position }, with the number of a `station` if it is one.

import { drawChart } from "./chart.js";
import { SEA } from "./places.js";
import { formatPlace, QuantileQuestion, withUnit } from "./question.js";

const GOOD = 0;

export function byId(id) {
  return document.getElementById(id);
}

/** Sets an element's text, and hides the element if there is none. Text is never read as HTML. */
export function showText(id, text) {
  Object.assign(byId(id), { textContent: text, hidden: !text });
}

/** The name, distributions and cautions of a place in a step. */
function describePlace({ cells, stations, steps, statuses }, { position, station }, step) {
  const blend = steps.blend(step);
  const held = steps.nearestHeld(step);
  if (station !== undefined) {
    const curves = [
      { name: "own fit", style: "fit", distribution: stations.ownFits.at(blend, station) },
      { name: "held out", style: "held-out", distribution: stations.heldOut?.at(blend, station) },
    ];
    const histogram = stations.histogram?.(held, station);
    return { name: stations.names[station], curves, histogram, without: "no fit", cautions: [] };
  }
  const cell = cells.at(position);
  if (cell === SEA) return { name: "Sea", curves: [{}], without: "no prediction", cautions: [] };
  const status = cells.status[held][cell];
  return {
    name: formatPlace(cells.lonlat(cell), cells.placeDecimals),
    curves: [
      { name: "this cell", style: "fit", distribution: cells.distributions.at(blend, cell) },
    ],
    without: "no prediction",
    cautions: [
      status !== GOOD && `Status: ${statuses[status]}.`,
      cells.dissimilar[held][cell] && "This cell is unlike the stations, so its error is unknown.",
    ].filter(Boolean),
  };
}

function formatAnswer({ curves: [{ distribution }], without }, question, step) {
  if (!distribution) return without;
  return withUnit(question.format(question.answer(distribution, step)), question.unit);
}

/** Shows the tooltip beside `point`, on the side that has more room. */
export function showTooltip(map, place, { question, step }, point, screenSize) {
  const tooltip = byId("tooltip");
  tooltip.hidden = !place;
  if (!place) return;
  const described = describePlace(map, place, step);
  showText("tooltip-value", formatAnswer(described, question, step));
  showText("tooltip-place", described.name);
  const sides = point.map((at, axis) =>
    at < screenSize[axis] / 2 ? "14px" : "calc(-100% - 14px)",
  );
  Object.assign(tooltip.style, {
    left: `${point[0]}px`,
    top: `${point[1]}px`,
    translate: sides.join(" "),
  });
}

export function showPanel(map, place, { question, step }) {
  const described = describePlace(map, place, step);
  const { histogram } = described;
  const curves = described.curves.filter(({ distribution }) => distribution);
  showText("place", described.name);
  showText("answer-value", formatAnswer(described, question, step));
  showText("answer-words", described.curves[0].distribution ? question.explain(step) : "");
  showText("caution", described.cautions.join(" "));
  showText("days-counted", histogram ? describeHistogram(histogram, map.steps, step) : "");
  const cut = curves[0] && question.cut(curves[0].distribution);
  drawChart(byId("chart"), { curves, histogram, cut, limits: map.limits, unit: map.quantity.unit });
  fillTable(byId("numbers"), curves, listQuestions(map, question), step);
  byId("station").value = place.station ?? "";
}

function describeHistogram({ total }, steps, step) {
  const around = `within ${steps.daysEitherSide} days of ${steps.heldNames[steps.nearestHeld(step)]}`;
  const when = steps.areSeasons ? steps.phrase(step) : `${around}, in all years`;
  return `Grey bars: ${total.toLocaleString("en")} observed days ${when}.`;
}

function listQuestions({ quantity, steps }, asked) {
  const usual = [10, 50, 90].map((percent) => new QuantileQuestion(percent, quantity, steps));
  return usual.some(({ heading }) => heading === asked.heading) ? usual : [...usual, asked];
}

/** A column for each curve, and a row for each question. */
function fillTable(table, curves, questions, step) {
  table.replaceChildren();
  if (curves.length === 0) return;
  const addHeading = (row, textContent, scope, className = "") =>
    row.append(Object.assign(document.createElement("th"), { textContent, scope, className }));
  const top = table.createTHead().insertRow();
  top.insertCell();
  for (const { name, style } of curves) addHeading(top, name, "col", style);
  const body = table.createTBody();
  for (const question of questions) {
    const row = body.insertRow();
    addHeading(row, question.heading, "row");
    for (const { distribution } of curves) {
      const answer = question.format(question.answer(distribution, step));
      row.insertCell().textContent = withUnit(answer, question.unit);
    }
  }
}
