// The lines of equal longitude and latitude, traced through a coarse mesh of the cells in view.

import { roundDown } from "./colours.js";
import { clamp } from "./fpl.js";
import { formatLatitude, formatLongitude } from "./text.js";

const MESH_SQUARES = 12;
const PIXELS_BETWEEN_LINES = 230;
// A label's place is this far within the screen, in pixels.
const LABEL_MARGIN = 22;

/** Rows of nodes, each with its `point` on the screen and its `lonlat`. */
function makeMesh(cells, view) {
  const [from, to] = [[0, 0], view.screenSize].map((point) => view.toPosition(point));
  const [xs, ys] = view.gridSize.map((size, axis) => {
    const [low, high] = [from[axis] - 1, to[axis] + 1].map((at) => clamp(at, 0, size - 1));
    const nodeAt = (_, node) => Math.round(low + ((high - low) * node) / MESH_SQUARES) + 0.5;
    return [...new Set(Array.from({ length: MESH_SQUARES + 1 }, nodeAt))];
  });
  return ys.map((y) =>
    xs.map((x) => ({ point: view.toPoint([x, y]), lonlat: cells.lonlatAt([x, y]) })),
  );
}

function wrap(degrees) {
  return ((degrees + 540) % 360) - 180;
}

/** The pieces of lines within one square of the mesh, as { degrees, ends }. */
function crossSquare(corners, axis, gap) {
  const first = corners[0].lonlat[axis];
  const angles = corners.map(({ lonlat }) => first + wrap(lonlat[axis] - first));
  const pieces = [];
  for (let line = Math.ceil(Math.min(...angles) / gap); line * gap <= Math.max(...angles); line++) {
    const ends = corners.flatMap(({ point }, side) => {
      const [here, next] = [side, (side + 1) % 4].map((corner) => angles[corner] - line * gap);
      if (here < 0 === next < 0) return [];
      const other = corners[(side + 1) % 4].point;
      return [point.map((at, xy) => at + ((other[xy] - at) * here) / (here - next))];
    });
    if (ends.length === 2) pieces.push({ degrees: wrap(line * gap), ends });
  }
  return pieces;
}

/** Returns a `path`, and `labels` with a `text` and a `point`: along the top, and on the right. */
export function traceGraticule(cells, view) {
  const mesh = makeMesh(cells, view);
  const squares = mesh
    .slice(1)
    .flatMap((row, y) => row.slice(1).map((node, x) => [mesh[y][x], mesh[y][x + 1], node, row[x]]));
  const path = new Path2D();
  const labels = new Map();
  const [width, height] = view.screenSize;
  [formatLongitude, formatLatitude].forEach((format, axis) => {
    const slopes = squares.map(([one, right, , below]) => {
      const slopeTo = (other, xy) =>
        wrap(other.lonlat[axis] - one.lonlat[axis]) / (other.point[xy] - one.point[xy]);
      return Math.hypot(slopeTo(right, 0), slopeTo(below, 1));
    });
    const usual = slopes.sort((one, other) => one - other)[Math.floor(slopes.length / 2)];
    if (!(usual > 0)) return;
    const gap = roundDown(Math.min(usual * PIXELS_BETWEEN_LINES, 20));
    const decimals = Math.max(0, -Math.floor(Math.log10(gap)));
    const remoteness = ([x, y]) => (axis === 0 ? y : -x);
    for (const { degrees, ends } of squares.flatMap((square) => crossSquare(square, axis, gap))) {
      path.moveTo(...ends[0]);
      path.lineTo(...ends[1]);
      const text = format(degrees, decimals);
      for (const end of ends) {
        const along = end[axis];
        const isInView = along > LABEL_MARGIN && along < [width, height][axis] - LABEL_MARGIN;
        const isNearest = !labels.has(text) || remoteness(end) < remoteness(labels.get(text).point);
        const point = [Math.min(end[0], width), Math.max(end[1], 0)];
        if (isInView && isNearest) labels.set(text, { text, point, axis });
      }
    }
  });
  return { path, labels: [...labels.values()] };
}
