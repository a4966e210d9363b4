// The seasons or days to choose from. The page holds data for each, or for some days of a cycle.

// A day between those that are held lies on a polynomial through so many on either side.
const NEIGHBOURS_A_SIDE = 3;

export class Steps {
  constructor({ names, periods, lengths, cycle, daysEitherSide }) {
    this.heldNames = names;
    this.names = cycle?.names ?? names;
    this.held = cycle?.held ?? [...names.keys()];
    this.periods = periods;
    this.lengths = lengths;
    this.cycle = cycle;
    this.daysEitherSide = daysEitherSide;
  }

  get areSeasons() {
    return this.lengths !== undefined;
  }

  /** Such as "in June to August" or "on 15 Jul". */
  phrase(step) {
    return this.areSeasons ? `in ${this.periods[step]}` : `on ${this.names[step]}`;
  }

  /** The held steps whose weighted sum gives `step`, the nearest first. */
  blend(step) {
    if (!this.cycle) return [{ held: step, weight: 1 }];
    const year = this.names.length;
    const nodes = this.cycle.held
      .map((day, held) => ({ held, offset: ((day - step + 1.5 * year) % year) - year / 2 }))
      .sort((one, other) => Math.abs(one.offset) - Math.abs(other.offset))
      .slice(0, 2 * NEIGHBOURS_A_SIDE);
    const lagrangeWeight = (node) =>
      nodes
        .filter((other) => other !== node)
        .reduce((product, other) => (product * other.offset) / (other.offset - node.offset), 1);
    return nodes
      .map((node) => ({ held: node.held, weight: lagrangeWeight(node) }))
      .filter(({ weight }) => weight !== 0);
  }

  nearestHeld(step) {
    return this.blend(step)[0].held;
  }
}
