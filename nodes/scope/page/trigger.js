// Holds a periodic signal still. A rich signal crosses the level several times a period, so of the
// latest crossings this takes the one whose sweep looks most like the sweep before.

import { BREAK, trustedExtent } from "./history.js";

const SEARCH = { seconds: 1, most: 1 << 18 }; // how far back a crossing may be; or one screen, if that is more
const CHOICE_SECONDS = 0.1; // how much older than the newest crossing the chosen one may be; or one screen
const HYSTERESIS = 0.1; // of the signal's height, or less for a level near its end
const CANDIDATES = 64;
const PROBES = 192; // points at which two sweeps are compared
const GOLDEN = (Math.sqrt(5) - 1) / 2; // spreads the probes so that no period can hide between them

export class Trigger {
  #last = null;

  /** The fractional index to centre `width` samples on, and the level; null if nothing crosses it. */
  find(history, width, slope, chosenLevel) {
    const { rate, burst } = history.stream;
    const latest = history.end - width / 2 - 1;
    const earliest = Math.max(
      (burst ? history.end - burst : history.start) + width / 2,
      latest - Math.max(width, Math.min(SEARCH.seconds * rate, SEARCH.most)),
    );
    const { start, values, states, marks } = history.slice(earliest, latest);
    const [low, high] = trustedExtent({ values, states });
    const level = chosenLevel ?? (low + high) / 2;
    const room = slope > 0 ? level - low : high - level; // on the side from which the edge comes
    const hysteresis = Math.max(0, Math.min(HYSTERESIS * (high - low), room / 2));
    const sweeps = crossings(values, marks, level, slope, hysteresis)
      .slice(-CANDIDATES)
      .filter((at, _, all) => all.at(-1) - at <= Math.max(width, CHOICE_SECONDS * rate))
      .map((at) => ({ index: start + at, shape: probe(history, start + at, width) }));
    if (!sweeps.length) return null;
    const last = this.#last ?? sweeps.at(-1).shape;
    const distances = sweeps.map(({ shape }) => distance(shape, last));
    const nearest = Math.min(...distances);
    // The newest that is about as good, or else the same old sweep would win until it left the search.
    const margin = (0.02 * (high - low)) ** 2;
    const best = sweeps.findLast((_, i) => distances[i] <= 1.5 * nearest + margin) ?? sweeps.at(-1);
    this.#last = best.shape;
    return { index: best.index, level };
  }
}

function crossings(values, marks, level, slope, hysteresis) {
  const found = [];
  let armed = false;
  for (let i = 0; i < values.length; i++) {
    const height = slope * (values[i] - level);
    if (marks[i] & BREAK) armed = false; // a shift of level is no edge
    if (armed && height >= 0) found.push(i - (values[i] - level) / (values[i] - values[i - 1]));
    armed = height < -hysteresis || (armed && height < 0);
  }
  return found;
}

function probe(history, centre, width) {
  return Array.from({ length: PROBES }, (_, i) => {
    const at = centre - history.start + (((i * GOLDEN) % 1) - 0.5) * width;
    const [before, after] = [history.values[Math.floor(at)], history.values[Math.ceil(at)]];
    return before + (after - before) * (at % 1) || 0;
  });
}

const distance = (a, b) => a.reduce((sum, value, i) => sum + (value - b[i]) ** 2, 0) / PROBES;
