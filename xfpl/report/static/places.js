// The land cells and the stations, and the distributions that they have.

import { Distribution } from "./fpl.js";
import { unpackLayers } from "./unpack.js";

const PARAMETER_COUNT = 5;
export const SEA = -1;

/** The distribution of each of some places, in each held step. */
class Distributions {
  static async unpack({ parameters, known }) {
    return new Distributions(await unpackLayers(parameters), await unpackLayers(known));
  }

  constructor(parameters, known) {
    this.parameters = parameters;
    this.known = known;
  }

  /** For a blend of `Steps`. Returns null if the place has no distribution. */
  at(blend, place) {
    const five = [0, 0, 0, 0, 0];
    for (const { held, weight } of blend) {
      if (!this.known[held][place]) return null;
      for (let index = 0; index < PARAMETER_COUNT; index++) {
        five[index] += weight * this.parameters[PARAMETER_COUNT * held + index][place];
      }
    }
    return five[1] > 0 ? new Distribution(five[0], five[1], five[2], five[3], five[4]) : null;
  }
}

/** Land cells are numbered row by row. A position is in cells from the top left corner. */
export async function unpackCells(packed) {
  const { rows, columns } = packed;
  const [isLand] = await unpackLayers(packed.land);
  const [lon, lat] = await unpackLayers(packed.lonlat);
  const cellOfPixel = new Int32Array(rows * columns).fill(SEA);
  const pixels = new Int32Array(lon.length);
  let count = 0;
  isLand.forEach((land, pixel) => {
    if (!land) return;
    cellOfPixel[pixel] = count;
    pixels[count++] = pixel;
  });
  const contains = ([x, y]) => x >= 0 && x < columns && y >= 0 && y < rows;
  return {
    ...packed,
    count,
    pixels,
    contains,
    distributions: await Distributions.unpack(packed.distributions),
    status: await unpackLayers(packed.status),
    dissimilar: await unpackLayers(packed.dissimilar),
    lonlat: (cell) => [lon[cell], lat[cell]],
    position: (cell) => [(pixels[cell] % columns) + 0.5, Math.floor(pixels[cell] / columns) + 0.5],
    at: ([x, y]) => (contains([x, y]) ? cellOfPixel[Math.floor(y) * columns + Math.floor(x)] : SEA),
  };
}

export async function unpackStations(packed) {
  if (!packed) return { names: [], positions: [] };
  const { ownFits, heldOut, histograms } = packed;
  return {
    ...packed,
    ownFits: await Distributions.unpack(ownFits),
    heldOut: heldOut && (await Distributions.unpack(heldOut)),
    histogram: histograms && (await unpackHistograms(histograms)),
  };
}

/** Returns a function that gives a station's histogram in a held step. */
async function unpackHistograms({ bins, counts }) {
  const layers = await unpackLayers(counts);
  return (held, station) => {
    const first = bins.slice(0, station).reduce((sum, { count }) => sum + count, 0);
    const { start, width, count } = bins[station];
    const own = [...layers[held].subarray(first, first + count)];
    return { start, width, counts: own, total: own.reduce((sum, days) => sum + days, 0) };
  };
}
