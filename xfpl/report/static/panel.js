// Tells of one place: in the tooltip, and at length in the panel beside the map.
//
// A *place* is { position }, with the number of a `station` if it is one. A *reading* is one
// source's answer for it. The first reading gives the headline, and is the map's if there is one.

import { layerOf, SEA } from "./places.js";
import { byId, formatAltitude, formatPlace, make, showText, withUnit } from "./text.js";

const GOOD = 0;
const TOOLTIP_GAP = 14;

function warn({ statuses, covariates }, { source, place }, { layer }) {
  const [status, unlike] = [source.status, source.unlike].map((x) => layerOf(x, layer)?.[place]);
  const most = unlike > 1 ? `, most of all in ${covariates[unlike - 1]}` : "";
  return [
    status > GOOD && `Status: ${statuses[status] ?? "unknown"}.`,
    unlike > 0 && `This cell is unlike the stations${most}, so its error is unknown.`,
  ].filter(Boolean);
}

function describeStation(
  { cells, stations, underStations, subject },
  { position, station },
  asked,
) {
  const isMapped = underStations && position && cells.contains(position);
  const height = formatAltitude(underStations?.altitude?.[0][station]);
  const meaning = `the map's cell at the station${height && `, at ${height}`}`;
  const mapped = { name: "mapped", source: isMapped && underStations, meaning };
  const lonlat = stations.lonlat[station];
  return {
    name: stations.names[station],
    where: [lonlat && formatPlace(lonlat, 3), formatAltitude(stations.altitudes?.[station])],
    readings: [mapped, ...subject.listSources(asked, station)].map((x) => ({
      ...x,
      place: station,
    })),
  };
}

function describeCell({ cells }, { position }) {
  const cell = cells.at(position);
  const coordinates = formatPlace(cells.lonlatAt(position), cells.placeDecimals);
  if (cell === SEA) {
    const without = cells.count > 0 ? "sea, or no data" : "no station here";
    return { name: coordinates, where: [], readings: [], without };
  }
  const altitude = formatAltitude(cells.altitude?.[0][cell]);
  return {
    name: coordinates,
    where: [altitude && `${altitude} above the sea`],
    readings: [{ name: "mapped", source: cells, place: cell }],
  };
}

function describePlace(map, place, question) {
  const isStation = place.station !== undefined;
  const described = (isStation ? describeStation : describeCell)(map, place, question);
  const all = described.readings
    .filter(({ source }) => source)
    .map((reading) => {
      const value = question.answer(reading.source, reading.place);
      const text = withUnit(question.format(value), question.unit);
      return { ...reading, value, text, style: reading.name.replace(" ", "-") };
    });
  const readings = all.filter(({ value }) => !Number.isNaN(value));
  // Another source's number must not pass for that of a map that has none.
  const headline = all[0]?.name === "mapped" ? readings.find((x) => x === all[0]) : readings[0];
  return {
    name: described.name,
    where: described.where.filter(Boolean).join(", "),
    isStation,
    readings,
    headline,
    answer: headline?.text ?? described.without ?? "no prediction",
    cautions: all[0] ? warn(map, all[0], question) : [],
  };
}

/** Shows the tooltip beside `point` of the map, on the sides that have more room. */
export function showTooltip(map, place, question, point) {
  const tooltip = byId("tooltip");
  tooltip.hidden = !place;
  if (!place) return;
  const { name, where, isStation, readings, headline, answer, cautions } = describePlace(
    map,
    place,
    question,
  );
  const other = isStation && readings.find((reading) => reading !== headline);
  showText("tooltip-value", isStation && headline ? `${answer} ${headline.name}` : answer);
  showText("tooltip-other", other ? `${other.text} ${other.name}` : "");
  showText("tooltip-place", name);
  showText("tooltip-where", where);
  showText("tooltip-caution", cautions.join(" "));
  const frame = byId("map").getBoundingClientRect();
  const { offsetWidth, offsetHeight } = tooltip;
  const isHigh = point[1] + frame.top < innerHeight / 2;
  const left = point[0] + (point[0] < frame.width / 2 ? TOOLTIP_GAP : -TOOLTIP_GAP - offsetWidth);
  Object.assign(tooltip.style, {
    left: `${Math.max(0, Math.min(left, frame.width - offsetWidth))}px`,
    top: `${point[1] + (isHigh ? TOOLTIP_GAP : -TOOLTIP_GAP - offsetHeight)}px`,
  });
}

export function showPanel(map, place, question) {
  const { name, where, isStation, readings, headline, answer, cautions } = describePlace(
    map,
    place,
    question,
  );
  showText("place", name);
  showText("where", where);
  showText("answer-value", answer);
  showText("answer-source", headline?.name);
  showText("answer-words", headline && question.explain(headline.source, headline.place));
  showText("caution", cautions.join(" "));
  byId("readings").replaceChildren(
    ...(isStation ? readings : []).map((x) => listReading(x, question)),
  );
  fillTable(byId("numbers"), map.subject.showDetails(question, readings));
}

function listReading({ name, style, text, meaning, source, place }, question) {
  const bounds = question.bounds?.(source, place);
  return make(
    "li",
    { className: style },
    make("span", { textContent: name }),
    make("b", { textContent: text }),
    make("small", {
      textContent: bounds
        ? `${meaning} (${question.isEnsemble ? "spread" : "interval"} ${bounds})`
        : meaning,
    }),
  );
}

/** The first row and the first column hold the headings. */
function fillTable(table, rows) {
  const makeCell = (textContent, row, column) =>
    make(row && column ? "td" : "th", { textContent, scope: row ? "row" : "col" });
  const [top, ...body] = rows.map((cells, row) =>
    make("tr", {}, ...cells.map((text, column) => makeCell(text, row, column))),
  );
  table.replaceChildren(...(top ? [make("thead", {}, top), make("tbody", {}, ...body)] : []));
}
