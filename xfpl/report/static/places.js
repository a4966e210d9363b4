// The land cells and the stations, and the numbers that they have.
//
// A *source* holds numbers for some places: the cells, the cells under the stations, the stations'
// own fits, and so on. Each of its entries, such as `values` or `altitude`, is a list of layers.

import { unpackLayers } from "./unpack.js";

export const SEA = -1;

/** Replaces each packed entry, at any depth, by its layers. */
export async function unpackAll(packed) {
  if (packed?.constructor !== Object) return packed;
  if (packed.small !== undefined) return unpackLayers(packed);
  const entries = Object.entries(packed).map(async ([key, x]) => [key, await unpackAll(x)]);
  return Object.fromEntries(await Promise.all(entries));
}

/** A fact that is the same in all steps or periods has fewer layers, which then repeat. */
export function layerOf(layers, index) {
  return layers?.[index % layers.length];
}

/** Land cells are numbered row by row. A position is in cells from the top left corner. */
export function arrangeCells(source) {
  const { rows, columns, land, lonlat } = source;
  const cellOfPixel = new Int32Array(rows * columns).fill(SEA);
  const pixels = new Int32Array(source.values[0].length);
  let count = 0;
  land[0].forEach((isLand, pixel) => {
    if (!isLand) return;
    cellOfPixel[pixel] = count;
    pixels[count++] = pixel;
  });
  const contains = ([x, y]) => x >= 0 && x < columns && y >= 0 && y < rows;
  const pixelAt = ([x, y]) => Math.floor(y) * columns + Math.floor(x);
  const positionOfPixel = (pixel) => [(pixel % columns) + 0.5, Math.floor(pixel / columns) + 0.5];
  return {
    ...source,
    count,
    pixels,
    contains,
    positionOfPixel,
    lonlatAt: (position) => lonlat.map((layer) => layer[pixelAt(position)]),
    position: (cell) => positionOfPixel(pixels[cell]),
    at: (position) => (contains(position) ? cellOfPixel[pixelAt(position)] : SEA),
  };
}

export function arrangeStations(stations) {
  if (!stations) return { names: [], positions: [] };
  const pairUp = ([xs, ys]) => xs.map((x, at) => (x === null ? null : [x, ys[at]]));
  return { ...stations, positions: pairUp(stations.positions), lonlat: pairUp(stations.lonlat) };
}
