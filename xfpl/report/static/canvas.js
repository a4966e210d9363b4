// Draws the map: the cells and their relief, hatching, coast, graticule, stations and chosen place.

import { clamp } from "./fpl.js";
import { traceGraticule } from "./graticule.js";
import { SEA } from "./places.js";

// In pixels.
const HATCH_SPACING = 8;
const SIGHT_ARM = 9;
const INK = "#10151c";
// Of 255: the steepest slopes hide this much of the colours.
const DEEPEST_SHADE = 60;

function makeCanvas(width, height) {
  return Object.assign(document.createElement("canvas"), { width, height });
}

/** An image with one pixel for each cell. `pixelOf` gives a land cell's colour. */
function paintCells(cells, pixelOf) {
  const image = new ImageData(cells.columns, cells.rows);
  const pixels = new Uint32Array(image.data.buffer);
  for (let cell = 0; cell < cells.count; cell++) pixels[cells.pixels[cell]] = pixelOf(cell);
  const canvas = makeCanvas(cells.columns, cells.rows);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** Light from the upper left. The usual slope sets the strength, so any terrain shows. */
function paintRelief(cells) {
  const [altitude] = cells.altitude;
  const slopes = Float32Array.from(altitude, (own, cell) => {
    const [x, y] = cells.position(cell);
    const at = (right, down) => altitude[cells.at([x + right, y + down])] ?? own;
    return at(1, 0) + at(0, 1) - at(-1, 0) - at(0, -1) || 0;
  });
  const usual = slopes.reduce((sum, slope) => sum + Math.abs(slope), 0) / slopes.length || 1;
  return paintCells(cells, (cell) => {
    const opacity = Math.round(DEEPEST_SHADE * Math.tanh(Math.abs(slopes[cell]) / (3 * usual)));
    return (opacity << 24) | (slopes[cell] > 0 ? 0xffffff : 0);
  });
}

/** The edges of cells that part land from sea. */
function traceCoast(cells) {
  const coast = new Path2D();
  const addEdge = (x, y, width, height, beyond) => {
    if (cells.at(beyond) !== SEA || !cells.contains(beyond)) return;
    coast.moveTo(x, y);
    coast.lineTo(x + width, y + height);
  };
  for (let cell = 0; cell < cells.count; cell++) {
    const [x, y] = cells.position(cell);
    addEdge(x - 0.5, y - 0.5, 1, 0, [x, y - 1]);
    addEdge(x - 0.5, y + 0.5, 1, 0, [x, y + 1]);
    addEdge(x - 0.5, y - 0.5, 0, 1, [x - 1, y]);
    addEdge(x + 0.5, y - 0.5, 0, 1, [x + 1, y]);
  }
  return coast;
}

export class MapCanvas {
  constructor(canvas, cells, stations, colours, view) {
    Object.assign(this, { canvas, cells, stations, colours, view });
    this.context = canvas.getContext("2d");
    this.coast = traceCoast(cells);
    this.relief = cells.altitude && paintRelief(cells);
    this.hatching = makeCanvas(1, 1);
  }

  get stationRadius() {
    const roomEach = Math.sqrt(this.view.screenSize[0] ** 2 / this.stations.names.length);
    return clamp(0.07 * roomEach * this.view.zoom, 3.5, 6);
  }

  /** Colours the cells and the stations by their answers, and hatches the cells in `marked`. */
  colour(scale, cellAnswers, stationAnswers, marked) {
    this.image = paintCells(this.cells, (cell) => scale.pixels[scale.indexOf(cellAnswers[cell])]);
    this.stationColours = stationAnswers.map((answer) => scale.colours[scale.indexOf(answer)]);
    this.mask = marked && paintCells(this.cells, (cell) => (marked[cell] ? 0xffffffff : 0));
  }

  /** `chosen` is the position of the chosen place. */
  draw(chosen, { withRelief, withGraticule }) {
    const { canvas, context, view } = this;
    [canvas.width, canvas.height] = view.screenSize.map((size) => size * devicePixelRatio);
    context.scale(devicePixelRatio, devicePixelRatio);
    // Around stations alone, it is not known where the sea is.
    context.fillStyle = this.cells.count > 0 ? this.colours.sea : "#fff";
    context.fillRect(...this.#bounds());
    this.#drawImage(context, this.image);
    if (withRelief && this.relief) this.#drawImage(context, this.relief);
    if (this.mask) this.#drawHatching();
    this.#drawCoast();
    if (withGraticule) this.#drawGraticule();
    this.stations.positions.forEach((position, station) => {
      if (position) this.#drawDot(position, this.stationColours[station]);
    });
    if (chosen) this.#drawSight(chosen);
  }

  /** The whole grid's left, top, width and height on the screen. */
  #bounds() {
    const { cellSize, gridSize } = this.view;
    return [...this.view.toPoint([0, 0]), gridSize[0] * cellSize[0], gridSize[1] * cellSize[1]];
  }

  #drawImage(context, image) {
    context.imageSmoothingEnabled = Math.min(...this.view.cellSize) * devicePixelRatio < 1.5;
    context.drawImage(image, ...this.#bounds());
  }

  /** A dark line beside a light one shows on every colour. */
  #drawHatching() {
    const [width, height] = this.view.screenSize;
    Object.assign(this.hatching, { width: this.canvas.width, height: this.canvas.height });
    const context = this.hatching.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    for (const [offset, colour] of ["#10151cd9", "#ffffffd9"].entries()) {
      context.beginPath();
      for (let x = offset * 1.7; x < width + height; x += HATCH_SPACING) {
        context.moveTo(x, 0);
        context.lineTo(x - height, height);
      }
      context.strokeStyle = colour;
      context.lineWidth = 1.2;
      context.stroke();
    }
    context.globalCompositeOperation = "destination-in";
    this.#drawImage(context, this.mask);
    this.context.drawImage(this.hatching, 0, 0, width, height);
  }

  #drawCoast() {
    const [width, height] = this.view.cellSize;
    const onScreen = new Path2D();
    onScreen.addPath(
      this.coast,
      new DOMMatrix([width, 0, 0, height, ...this.view.toPoint([0, 0])]),
    );
    this.context.strokeStyle = this.colours.coast;
    this.context.lineWidth = clamp(0.5 * width, 0.4, 1);
    this.context.stroke(onScreen);
  }

  #drawGraticule() {
    const { context } = this;
    const { path, labels } = traceGraticule(this.cells, this.view);
    Object.assign(context, { strokeStyle: "#33475b80", lineWidth: 0.7 }).stroke(path);
    context.save();
    Object.assign(context, { font: "11px system-ui, sans-serif", lineJoin: "round", lineWidth: 3 });
    Object.assign(context, { fillStyle: INK, strokeStyle: "#ffffffe6" });
    for (const { text, point, axis } of labels) {
      context.textAlign = axis === 0 ? "center" : "right";
      const at = axis === 0 ? [point[0], point[1] + 12] : [point[0] - 3, point[1] + 4];
      context.strokeText(text, ...at);
      context.fillText(text, ...at);
    }
    context.restore();
  }

  #drawDot(position, fillStyle) {
    const dot = new Path2D();
    dot.arc(...this.view.toPoint(position), this.stationRadius, 0, 2 * Math.PI);
    Object.assign(this.context, { fillStyle }).fill(dot);
    this.#strokeOnAnyColour(dot, 1.2);
  }

  /** Four short lines that point at a position and leave it free. */
  #drawSight(position) {
    const [x, y] = this.view.toPoint(position);
    const gap = this.stationRadius + 2;
    const arms = [
      `M${x - gap},${y}h${-SIGHT_ARM}`,
      `M${x + gap},${y}h${SIGHT_ARM}`,
      `M${x},${y - gap}v${-SIGHT_ARM}`,
      `M${x},${y + gap}v${SIGHT_ARM}`,
    ];
    this.#strokeOnAnyColour(new Path2D(arms.join("")), 2.2);
  }

  /** A dark line within a white one. */
  #strokeOnAnyColour(path, lineWidth) {
    Object.assign(this.context, { strokeStyle: "#fff", lineWidth: lineWidth + 1.8 }).stroke(path);
    Object.assign(this.context, { strokeStyle: INK, lineWidth }).stroke(path);
  }
}
