// The signal and its folded input, on one time axis.

import { si } from "./format.js";
import {
  ANCHORED,
  BREAK,
  extent,
  LOST,
  OVER_RANGE,
  RESTING,
  SKIPPED,
  TRUSTED,
  trustedExtent,
  UNTRUSTED,
} from "./history.js";
import { clear, Plot, ticks } from "./plot.js";

export const BANDS = [
  { holds: (state) => state === SKIPPED, ink: "edge", side: "bottom", word: "skipped by this tab" },
  { holds: (state) => state === RESTING, ink: "edge", side: "bottom", word: "between bursts" },
  { holds: (state) => state === LOST, ink: "gap", side: "bottom", word: "lost" },
  {
    holds: (state, marks) => state === UNTRUSTED && !(marks & OVER_RANGE),
    ink: "untrusted",
    side: "top",
    word: "untrusted",
  },
  { holds: (_, marks) => marks & OVER_RANGE, ink: "over-range", side: "top", word: "over range" },
];
const DOT_SPACING = { signal: 7, folded: 2 }; // pixels between samples, from which each gets a dot

export class Traces {
  #ranges = {};

  constructor(canvas) {
    this.canvas = canvas;
  }

  /** `view` runs `width` samples from index `from`, with time zero at index `zero`. */
  draw(history, view, markers) {
    const { rate, threshold, unfolded, levelled } = history.stream;
    const shown = history.slice(view.from - 1, view.from + view.width + 1);
    const seconds = (index) => (index - view.zero) / rate;
    const across = (index) => (index - view.from) / view.width;
    const times = ticks(
      seconds(view.from),
      seconds(view.from + view.width),
      Math.min(10, this.canvas.clientWidth / 90),
    );
    const bottom = this.canvas.clientHeight - 28;
    const split = unfolded ? Math.round(0.68 * bottom) : bottom;

    const lane = (ink, values, top, end) => {
      const reach = ink === "folded" ? extent(values) : trustedExtent(shown);
      const plot = new Plot(this.canvas, top, end, across, this.#range(ink, reach, threshold ?? 0));
      const volts =
        ink === "folded" ? [-threshold, 0, threshold] : ticks(plot.low, plot.high, plot.height / 30);
      plot.grid(
        times.map((time) => [view.zero + time * rate, end === bottom ? si(time, "s", 6) : ""]),
        volts.filter((y) => y >= plot.low && y <= plot.high).map((y) => [y, si(y, "V", 5)]),
      );
      drawSamples(plot, shown.start, values, ink);
      shade(plot, shown);
      if (levelled && ink === "signal") markLevel(plot, shown);
      for (const y of threshold ? [threshold, -threshold] : [])
        plot.horizontal(y, "threshold", end === bottom ? [5, 4] : [1, 4]);
      for (const { name, index } of markers) {
        plot.vertical(index, name ? "text" : "dim", name ? [3, 3] : []);
        plot.dots([[index, values[index - shown.start]]], "text", 3.5);
        if (name && ink === "signal") plot.label(index, name);
      }
      return plot;
    };

    clear(this.canvas);
    const plot = lane("signal", shown.values, 10, split);
    if (unfolded) lane("folded", shown.folded, split + 12, bottom);
    if (view.level !== undefined) plot.text("◀", plot.right + 2, plot.y(view.level), "text");
    if (view.triggered) plot.text("▼", plot.x(view.zero), plot.top - 4, "text", "center");
  }

  /** Fits the values and the thresholds, but moves only when it must, so that the axis stands still. */
  #range(lane, [low, high], threshold) {
    const old = this.#ranges[lane];
    if (low > high) return old ?? [-1, 1];
    if (low <= threshold && high >= -threshold)
      [low, high] = [Math.min(low, -threshold), Math.max(high, threshold)];
    const height = Math.max(high - low, 1e-4 * Math.abs(high)) || 1;
    if (!old || low < old[0] || high > old[1] || height < 0.55 * (old[1] - old[0])) {
      this.#ranges[lane] = [(low + high) / 2 - 0.6 * height, (low + high) / 2 + 0.6 * height];
    }
    return this.#ranges[lane];
  }
}

/** Folded samples leap about, so where there is room they are dots on a faint line. */
function drawSamples(plot, start, values, ink) {
  const spacing = plot.x(start + 1) - plot.x(start);
  const dotted = spacing >= DOT_SPACING[ink];
  plot.trace(start, values, ink, ink === "folded" ? { width: 1, opacity: dotted ? 0.4 : 0.8 } : {});
  if (dotted)
    plot.dots(
      Array.from(values, (value, i) => [start + i, value]),
      ink,
      Math.min(2.3, 1 + spacing / 6),
    );
}

/** Marks what is not trusted. */
function shade(plot, shown) {
  if (shown.states.every((state) => state === TRUSTED)) return;
  for (const { holds, ink, side } of BANDS)
    for (const [from, to] of stretches(plot, shown, holds)) plot.band(from, to, ink, side);
}

/** A bar under the anchored samples, and a line before each break. */
function markLevel(plot, shown) {
  for (const [from, to] of stretches(plot, shown, (_, marks) => marks & ANCHORED))
    plot.strip(from, to, "good");
  for (const [from, to] of stretches(plot, shown, (_, marks) => marks & BREAK)) {
    if (to - from > 1) plot.band(from, to, "break", "top");
    else plot.vertical(from, "break");
  }
}

/** The x's between which a test holds. Stretches less than a pixel apart become one, to bound the drawing. */
function stretches(plot, { start, states, marks }, holds) {
  const pixel = 1 / (plot.x(start + 1) - plot.x(start));
  const found = [];
  for (let i = 0, last = null; i < states.length; i++) {
    if (!holds(states[i], marks[i])) continue;
    if (last && start + i - 0.5 <= last[1] + pixel) last[1] = start + i + 0.5;
    else found.push((last = [start + i - 0.5, start + i + 0.5]));
  }
  return found;
}
