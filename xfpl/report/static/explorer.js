// The map to explore: reads the page's data, and keeps the map and the panel up to date.

import { MapCanvas } from "./canvas.js";
import { ColourScale, percentileOf, roundDown, sampleAnswers } from "./colours.js";
import { listenToControls } from "./controls.js";
import { clamp } from "./fpl.js";
import { distance, listenToGestures, ZOOM_FACTOR } from "./gestures.js";
import { byId, showPanel, showText, showTooltip } from "./panel.js";
import { SEA, unpackCells, unpackStations } from "./places.js";
import { QuantileQuestion } from "./question.js";
import { Steps } from "./steps.js";
import { View } from "./view.js";

// A station is hit from this many pixels beyond its dot.
const REACH = 3;
const LONGEST_SCALE_BAR = 120;

async function readMap() {
  const data = JSON.parse(byId("map-data").textContent);
  const steps = new Steps(data.steps);
  const cells = await unpackCells(data.cells);
  const sample = (percent) =>
    sampleAnswers(cells, steps, new QuantileQuestion(percent, data.quantity, steps));
  const lowest = data.quantity.isPositive ? 0 : percentileOf(sample(0.5), 1);
  const limits = [lowest, percentileOf(sample(99.5), 99)];
  const notch = roundDown((limits[1] - limits[0]) / 15);
  return {
    ...data,
    steps,
    cells,
    stations: await unpackStations(data.stations),
    // Nearly all days of nearly all cells lie between these.
    limits,
    usualThreshold: Number(
      (notch * Math.round(percentileOf(sample(80), 50) / notch)).toPrecision(6),
    ),
  };
}

class Explorer {
  // What must be done again before the next frame.
  #stale = new Set();

  constructor(map) {
    this.map = map;
    this.view = new View(map.cells);
    this.canvas = new MapCanvas(byId("map"), map.cells, map.stations, map.colours, this.view);
    this.place = { position: findFirstPosition(map.cells) };
    this.pointer = null;
  }

  ask(asked) {
    if (asked.step !== this.asked?.step) this.distributions = null;
    this.asked = asked;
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

  click(point) {
    this.choose(this.#findPlace(point) ?? this.place);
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
    const chosen = view.toPoint(this.place.position ?? view.centre);
    const isInView = chosen.every((at, axis) => at >= 0 && at <= view.screenSize[axis]);
    view.zoomBy(factor, isInView ? chosen : view.toPoint(view.centre));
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
    const { map, asked, pointer, view } = this;
    const stale = this.#stale;
    this.#stale = new Set();
    if (stale.has("answers")) this.#answerEverywhere();
    if (stale.has("panel")) showPanel(map, this.place, asked);
    if (stale.has("canvas")) this.#drawMap();
    const hovered = pointer && this.#findPlace(pointer);
    showTooltip(map, hovered, asked, pointer, view.screenSize);
    byId("map").classList.toggle("over-station", hovered?.station !== undefined);
    byId("explorer").ariaBusy = "false";
  }

  #answerEverywhere() {
    const { cells, stations, steps, colours } = this.map;
    const { question, step } = this.asked;
    const blend = steps.blend(step);
    const answer = (distribution) => (distribution ? question.answer(distribution, step) : NaN);
    this.distributions ??= Array.from(cells.pixels, (_, cell) =>
      cells.distributions.at(blend, cell),
    );
    const cellAnswers = this.distributions.map(answer);
    const stationAnswers = stations.names.map((_, at) => answer(stations.ownFits.at(blend, at)));
    const scale = new ColourScale(
      colours,
      sampleAnswers(cells, steps, question),
      question.leastSpan,
    );
    const dissimilar = cells.dissimilar[steps.nearestHeld(step)];
    const marked = byId("mark-dissimilar").checked ? dissimilar : null;
    this.canvas.colour(scale, cellAnswers, stationAnswers, marked);
    scale.drawKey(byId("ramp"), byId("ticks"), question.unit);
    showText("question", question.title(step));
  }

  #drawMap() {
    const { view } = this;
    const { width, height } = byId("map").getBoundingClientRect();
    // A map that is hidden, as in print or in a closed tab of a notebook, has no size.
    if (width < 1 || height < 1) return;
    view.resize(width, height);
    this.canvas.draw(this.place.position);
    byId("map").classList.toggle("zoomed", view.zoom > 1);
    showScaleBar(this.map.cells.kilometresPerColumn[Math.floor(view.centre[1])] / view.cellSize[0]);
  }

  /** The station or the land cell at a point of the screen, if there is one. */
  #findPlace(point) {
    const { cells, stations } = this.map;
    let nearest = { gap: this.canvas.stationRadius + REACH };
    stations.positions.forEach((position, station) => {
      const gap = position ? distance(this.view.toPoint(position), point) : nearest.gap;
      if (gap < nearest.gap) nearest = { gap, place: { position, station } };
    });
    const cell = cells.at(this.view.toPosition(point));
    return nearest.place ?? (cell === SEA ? null : { position: cells.position(cell) });
  }
}

/** A cell amid the land where the map can be trusted, or else amid all land. */
function findFirstPosition(cells) {
  const middleOf = (items) => items[Math.floor(items.length / 2)];
  const all = Int32Array.from(cells.pixels.keys());
  const [known, dissimilar] = [cells.distributions.known[0], cells.dissimilar[0]];
  const trusted = all.filter((cell) => known[cell] && !dissimilar[cell]);
  const candidates = trusted.length > 0 ? trusted : all;
  const rowOf = (cell) => Math.floor(cells.pixels[cell] / cells.columns);
  const middleRow = rowOf(middleOf(candidates));
  return cells.position(middleOf(candidates.filter((cell) => rowOf(cell) === middleRow)));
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
  byId("key-station").hidden = byId("station").hidden = stations.names.length === 0;
  byId("key-no-value").hidden = !cells.distributions.known.some((layer) => layer.includes(0));
  byId("key-dissimilar").hidden = !cells.dissimilar.some((layer) => layer.includes(1));
  stations.names.forEach((name, station) => {
    byId("station").add(new Option(name, station));
  });
  showText("notes", notes.join(" "));
}

const theMap = await readMap();
const explorer = new Explorer(theMap);
showSurroundings(theMap);
listenToControls(theMap, (asked) => explorer.ask(asked));
listenToGestures(byId("map"), explorer.view, explorer);
byId("zoom-in").addEventListener("click", () => explorer.zoom(ZOOM_FACTOR));
byId("zoom-out").addEventListener("click", () => explorer.zoom(1 / ZOOM_FACTOR));
byId("zoom-whole").addEventListener("click", () => explorer.zoom(0));
byId("mark-dissimilar").addEventListener("input", () => explorer.refresh("answers", "canvas"));
byId("station").addEventListener("input", ({ target: { value } }) => {
  if (value === "") return;
  explorer.goTo({ station: Number(value), position: theMap.stations.positions[value] });
});
new ResizeObserver(() => explorer.moved()).observe(byId("map"));
byId("explorer").hidden = false;
