// Which part of the grid is on the screen.
//
// A *position* is [x, y] in cells, and a *point* is [x, y] in pixels, both from the top left.

import { clamp } from "./fpl.js";

// The closest view shows a cell this many pixels wide.
const WIDEST_CELL = 48;

export class View {
  constructor({ columns, rows, tallness }) {
    this.gridSize = [columns, rows];
    this.tallness = tallness;
    this.screenSize = [1, 1];
    this.showAll();
  }

  /** Pixels per column and per row. */
  get cellSize() {
    const [width, height] = this.screenSize;
    const mapWidth = this.zoom * Math.min(width, height / this.tallness);
    return [mapWidth / this.gridSize[0], (mapWidth * this.tallness) / this.gridSize[1]];
  }

  toPoint(position) {
    const { cellSize, centre, screenSize } = this;
    return position.map((at, axis) => (at - centre[axis]) * cellSize[axis] + screenSize[axis] / 2);
  }

  toPosition(point) {
    const { cellSize, centre, screenSize } = this;
    return point.map((at, axis) => (at - screenSize[axis] / 2) / cellSize[axis] + centre[axis]);
  }

  showAll() {
    this.zoom = 1;
    this.centre = this.gridSize.map((size) => size / 2);
  }

  resize(width, height) {
    this.screenSize = [width, height];
    this.panBy([0, 0]);
  }

  /** Moves the map by so many pixels, but never past its edges. */
  panBy(shift) {
    const { cellSize, gridSize, screenSize } = this;
    this.centre = this.centre.map((at, axis) => {
      const margin = Math.min(screenSize[axis] / cellSize[axis], gridSize[axis]) / 2;
      return clamp(at - shift[axis] / cellSize[axis], margin, gridSize[axis] - margin);
    });
  }

  /** Zooms so that what lies under `point` stays there. */
  zoomBy(factor, point) {
    const position = this.toPosition(point);
    const closest = Math.max((this.zoom * WIDEST_CELL) / this.cellSize[0], 2);
    this.zoom = clamp(this.zoom * factor, 1, closest);
    this.panBy(this.toPoint(position).map((at, axis) => point[axis] - at));
  }

  /** Pans as little as brings a position well within the screen. */
  reveal(position) {
    const shift = this.toPoint(position).map((at, axis) => {
      const size = this.screenSize[axis];
      return clamp(at, 0.15 * size, 0.85 * size) - at;
    });
    this.panBy(shift);
  }
}
