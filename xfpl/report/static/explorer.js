// The map to explore: reads the page's data, and keeps the map and the panel up to date.

import { readAddress, writeAddress } from "./address.js";
import { MapCanvas } from "./canvas.js";
import { ColourScale, roundDown, sampleAnswers } from "./colours.js";
import { listenToControls } from "./controls.js";
import { Distributions } from "./distributions.js";
import { clamp } from "./fpl.js";
import { distance, listenToGestures, ZOOM_FACTOR } from "./gestures.js";
import { Indicators } from "./indicators.js";
import { showPanel, showTooltip } from "./panel.js";
import { arrangeCells, arrangeStations, layerOf, unpackAll } from "./places.js";
import { listenToSearch } from "./search.js";
import { Steps } from "./steps.js";
import { byId, formatCount, showText } from "./text.js";
import { View } from "./view.js";

// A station is hit from this many pixels beyond its dot.
const [REACH, FINGER_REACH] = [3, 14];
const LONGEST_SCALE_BAR = 120;

async function readMap() {
  const data = await unpackAll(JSON.parse(byId("map-data").textContent));
  const map = {
    ...data,
    steps: new Steps(data.steps),
    cells: arrangeCells(data.cells),
    stations: arrangeStations(data.stations),
  };
  map.subject = map.indicators ? new Indicators(map) : new Distributions(map);
  return map;
}

class Explorer {
  // What must be done again before the next frame.
  #stale = new Set();

  constructor(map) {
    this.map = map;
    this.view = new View(map.cells);
    this.canvas = new MapCanvas(byId("map"), map.cells, map.stations, map.colours, this.view);
    this.pointer = null;
    // A finger cannot hover, and on a phone the panel is out of sight. So the tooltip stays.
    this.keepsTooltip = false;
  }

  ask(question) {
    this.question = question;
    this.refresh("answers", "panel", "canvas");
  }

  choose(place) {
    this.place = place;
    this.refresh("panel", "canvas");
  }

  hover(point) {
    this.pointer = point;
    this.refresh("tooltip");
  }

  click(point, isFinger) {
    this.keepsTooltip = isFinger;
    this.choose(this.#findPlace(point, isFinger ? FINGER_REACH : REACH) ?? this.place);
  }

  goTo(place) {
    if (place.position) this.view.reveal(place.position);
    this.choose(place);
  }

  /** Moves the chosen place by so many columns and rows. */
  walk(shift) {
    const { centre, gridSize } = this.view;
    const position = (this.place.position ?? centre).map(
      (at, axis) => clamp(Math.floor(at) + shift[axis], 0, gridSize[axis] - 1) + 0.5,
    );
    this.goTo({ position });
  }

  /** Zooms at the chosen place if that is in view. */
  zoom(factor) {
    const { view } = this;
    view.zoomBy(factor, this.#findChosenPoint() ?? view.toPoint(view.centre));
    this.moved();
  }

  moved() {
    this.refresh("canvas");
  }

  /** Many events can come between two frames, and are all served at once. */
  refresh(...parts) {
    if (this.#stale.size === 0) requestAnimationFrame(() => this.#update());
    for (const part of parts) this.#stale.add(part);
    byId("explorer").ariaBusy = "true";
  }

  #update() {
    const { map, question, pointer } = this;
    const stale = this.#stale;
    this.#stale = new Set();
    if (stale.has("answers")) this.#answerEverywhere();
    if (stale.has("panel")) showPanel(map, this.place, question);
    if (stale.has("canvas")) {
      this.#drawMap();
      writeAddress(this);
    }
    const hovered = pointer && this.#findPlace(pointer, REACH);
    const kept = this.keepsTooltip && this.#findChosenPoint();
    showTooltip(map, hovered || (kept && this.place), question, hovered ? pointer : kept);
    byId("map").classList.toggle("over-station", hovered?.station !== undefined);
    byId("explorer").ariaBusy = "false";
  }

  #answerEverywhere() {
    const { cells, stations, underStations, subject, colours } = this.map;
    const { question } = this;
    const cellAnswers = subject.answerCells(question);
    // A station has its own value only for the observed years.
    const isOwn = !(question.period > 0 && underStations);
    const source = isOwn ? stations.own : underStations;
    const stationAnswers = stations.names.map((_, at) => question.answer(source, at));
    const [shown, answers] = cells.count > 0 ? [cells, cellAnswers] : [source, stationAnswers];
    const scale = new ColourScale(colours, sampleAnswers(shown, question), question);
    const unlike = layerOf(cells.unlike, question.layer);
    this.canvas.colour(
      scale,
      cellAnswers,
      stationAnswers,
      byId("mark-dissimilar").checked && unlike,
    );
    scale.drawKey(answers, question);
    showText("question", question.title);
    showText("station-colour", isOwn ? "station, by its own fit" : "station");
    const share = unlike.reduce((count, reason) => count + (reason > 0), 0) / cells.count;
    showText("share-dissimilar", `unlike the stations: ${formatCount(100 * share)}% of the land`);
    byId("key-dissimilar").hidden = !(share > 0);
    byId("key-no-value").hidden = !answers.some(Number.isNaN);
  }

  #drawMap() {
    const { view } = this;
    const { width, height } = byId("map").getBoundingClientRect();
    // A map that is hidden, as in print or in a closed tab of a notebook, has no size.
    if (width < 1 || height < 1) return;
    view.resize(width, height);
    this.canvas.draw(this.place.position, {
      withRelief: byId("show-relief").checked,
      withGraticule: byId("show-graticule").checked,
    });
    byId("map").classList.toggle("zoomed", view.zoom > 1);
    showScaleBar(this.map.cells.kilometresPerColumn[Math.floor(view.centre[1])] / view.cellSize[0]);
  }

  /** The point of the chosen place, if that is in view. */
  #findChosenPoint() {
    const { view, place } = this;
    const point = place.position && view.toPoint(place.position);
    return point?.every((at, axis) => at >= 0 && at <= view.screenSize[axis]) ? point : null;
  }

  /** The station or the cell at a point of the screen, if there is one. */
  #findPlace(point, reach) {
    const { cells, stations } = this.map;
    let nearest = { gap: this.canvas.stationRadius + reach };
    stations.positions.forEach((position, station) => {
      const gap = position ? distance(this.view.toPoint(position), point) : nearest.gap;
      if (gap < nearest.gap) nearest = { gap, place: { position, station } };
    });
    const position = this.view.toPosition(point).map((at) => Math.floor(at) + 0.5);
    return nearest.place ?? (cells.contains(position) ? { position } : null);
  }
}

/** A cell amid the land where the map can be trusted, or else amid all land, or else a station. */
function findFirstPlace({ cells, stations }) {
  if (cells.count === 0) return { station: 0, position: stations.positions[0] };
  const middleOf = (items) => items[Math.floor(items.length / 2)];
  const all = Int32Array.from(cells.pixels.keys());
  const trusted = all.filter(
    (cell) => !Number.isNaN(cells.values[0][cell]) && !cells.unlike[0][cell],
  );
  const candidates = trusted.length > 0 ? trusted : all;
  const rowOf = (cell) => Math.floor(cells.pixels[cell] / cells.columns);
  const middleRow = rowOf(middleOf(candidates));
  const cell = middleOf(candidates.filter((other) => rowOf(other) === middleRow));
  return { position: cells.position(cell) };
}

function showScaleBar(kilometresPerPixel) {
  const length = roundDown(LONGEST_SCALE_BAR * kilometresPerPixel);
  const label = length < 1 ? `${Math.round(1000 * length)} m` : `${length} km`;
  showText("scale-bar", length > 0 ? label : "");
  byId("scale-bar").style.width = `${length / kilometresPerPixel}px`;
}

/** Fills in what never changes. */
function showSurroundings({ cells, stations, colours, notes }) {
  const { style } = byId("explorer");
  style.setProperty("--tallness", cells.tallness);
  style.setProperty("--no-value", colours.noValue);
  byId("key-station").hidden = stations.names.length === 0;
  byId("key-relief").hidden = !cells.altitude;
  showText("notes", notes.join(" "));
}

const theMap = await readMap();
const explorer = new Explorer(theMap);
showSurroundings(theMap);
const readForm = listenToControls(theMap.steps, theMap.subject, (asked) => explorer.ask(asked));
const followAddress = () => {
  explorer.choose(readAddress(theMap, explorer.view) ?? findFirstPlace(theMap));
  readForm();
};
followAddress();
addEventListener("hashchange", followAddress);
listenToSearch(theMap, (place) => explorer.goTo(place));
listenToGestures(byId("map"), explorer.view, explorer);
byId("zoom-in").addEventListener("click", () => explorer.zoom(ZOOM_FACTOR));
byId("zoom-out").addEventListener("click", () => explorer.zoom(1 / ZOOM_FACTOR));
byId("zoom-whole").addEventListener("click", () => explorer.zoom(0));
byId("key").addEventListener("input", () => explorer.refresh("answers", "canvas"));
new ResizeObserver(() => explorer.moved()).observe(byId("map"));
byId("explorer").hidden = false;
