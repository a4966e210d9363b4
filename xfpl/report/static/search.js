// Finds a station by any part of its name, or a cell by its latitude and longitude.

import { byId, formatPlace, make, showText } from "./text.js";

const MOST_MATCHES = 8;
const ANGLE = String.raw`([-+]?\d+(?:[.,]\d+)?)\s*°?\s*([nsew]?)`;
const COORDINATE = new RegExp(String.raw`^${ANGLE}(?:\s*[,;]\s*|\s+)${ANGLE}$`);
// Letters that Unicode does not split into a plain one and a mark.
const PLAIN_LETTERS = { ø: "o", æ: "ae", ß: "ss", ł: "l", đ: "d", "−": "-" };

function simplify(text) {
  const unmarked = text.toLowerCase().normalize("NFD").replace(/\p{M}/gu, "");
  return [...unmarked.trim()].map((letter) => PLAIN_LETTERS[letter] ?? letter).join("");
}

/** [lon, lat]. The latitude comes first, unless the letters say otherwise. */
function parseCoordinate(text) {
  const [, first, firstSide, second, secondSide] = COORDINATE.exec(text) ?? [];
  if (first === undefined) return null;
  const angle = (digits, side) => Number(digits.replace(",", ".")) * (/[sw]/.test(side) ? -1 : 1);
  const angles = [angle(first, firstSide), angle(second, secondSide)];
  return /[ew]/.test(firstSide) || /[ns]/.test(secondSide) ? angles : angles.reverse();
}

/** The position of the nearest cell, or null beyond the map. */
function locate(cells, [lon, lat]) {
  const [lons, lats] = cells.lonlat;
  const narrowing = Math.cos((lat * Math.PI) / 180);
  const squaredGap = (pixel, x, y) =>
    (narrowing * (((((lons[pixel] - x) % 360) + 540) % 360) - 180)) ** 2 + (lats[pixel] - y) ** 2;
  let [nearest, least] = [0, Infinity];
  for (let pixel = 0; pixel < lons.length; pixel++) {
    const gap = squaredGap(pixel, lon, lat);
    if (gap < least) [nearest, least] = [pixel, gap];
  }
  const neighbours = [-1, 1, -cells.columns, cells.columns].map((shift) => nearest + shift);
  const spacings = neighbours.map((pixel) => squaredGap(pixel, lons[nearest], lats[nearest]));
  const sizes = [spacings.slice(0, 2), spacings.slice(2)].map((pair) =>
    Math.min(...pair.filter((spacing) => !Number.isNaN(spacing))),
  );
  return least <= Math.max(...sizes.filter(Number.isFinite))
    ? cells.positionOfPixel(nearest)
    : null;
}

/** Each match has a `label` and a `place`. If there is none, `remark` says why. */
function findMatches({ cells, stations }, typed) {
  const text = simplify(typed);
  if (!text) return { matches: [] };
  const lonlat = parseCoordinate(text);
  const position = lonlat && locate(cells, lonlat);
  const matches = stations.names
    .map((label, station) => ({ label, place: { station, position: stations.positions[station] } }))
    .filter(({ label }) => text.split(/\s+/).every((word) => simplify(label).includes(word)));
  const written = lonlat && formatPlace(lonlat, cells.placeDecimals);
  if (position) matches.unshift({ label: written, place: { position } });
  const more = matches.length - MOST_MATCHES;
  if (more > 0) return { matches: matches.slice(0, MOST_MATCHES), remark: `and ${more} more` };
  if (matches.length > 0) return { matches };
  const unknown = "No station has this name. For a place, type its latitude and longitude.";
  return { matches, remark: lonlat ? `${written} is beyond this map.` : unknown };
}

export function listenToSearch(map, goTo) {
  const [field, list] = [byId("search"), byId("matches")];
  const showMatches = () => {
    const { matches, remark } = findMatches(map, field.value);
    const offer = ({ label, place }) => {
      const button = make("button", { type: "button", textContent: label });
      button.addEventListener("click", () => {
        field.value = "";
        showMatches();
        goTo(place);
        byId("map").focus({ preventScroll: true });
      });
      return button;
    };
    list.replaceChildren(...matches.map(offer));
    showText("search-remark", remark);
  };
  const example = formatPlace(map.cells.lonlatAt([map.cells.columns / 2, map.cells.rows / 2]), 1);
  field.placeholder = `${map.stations.names.length > 0 ? "A station, or" : "Such as"} ${example}`;
  field.addEventListener("input", showMatches);
  field.addEventListener("keydown", (event) => {
    if (event.key === "Enter") list.firstChild?.click();
  });
}
