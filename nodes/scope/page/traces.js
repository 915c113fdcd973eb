// The signal and its folded input, on one time axis.

import { minus, si, whole } from "./format.js";
import { extent, foldOf, LOST, SKIPPED, TRUSTED, UNTRUSTED } from "./history.js";
import { clear, Plot, ticks } from "./plot.js";

const INKS = { [UNTRUSTED]: "untrusted", [LOST]: "gap", [SKIPPED]: "edge" };
const WORDS = { [UNTRUSTED]: "untrusted", [LOST]: "lost", [SKIPPED]: "skipped by this tab" };
const DOT_SPACING = 7; // pixels between samples, from which each gets a dot

export class Traces {
  #ranges = {};

  constructor(canvas) {
    this.canvas = canvas;
  }

  /** `view` runs `width` samples from index `from`, with time zero at index `zero`. Returns the readout. */
  draw(history, view, cursor) {
    const { rate, threshold, unfolded } = history.stream;
    const shown = history.slice(view.from - 1, view.from + view.width + 1);
    const bottom = this.canvas.clientHeight - 28;
    const split = Math.round(0.68 * bottom);
    const lanes = unfolded
      ? [[shown.values, "signal", 10, split - 6], [shown.folded, "folded", split + 6, bottom]]
      : [[shown.values, "signal", 10, bottom]];
    const seconds = (index) => (index - view.zero) / rate;
    const times = ticks(seconds(view.from), seconds(view.from + view.width), Math.min(10, this.canvas.clientWidth / 90));
    const at = cursor === null ? -1 : Math.round(view.from + cursor * view.width) - shown.start;

    clear(this.canvas);
    for (const [values, ink, top, end] of lanes) {
      const across = (index) => (index - view.from) / view.width;
      const plot = new Plot(this.canvas, top, end, across, this.#range(ink, values, threshold ?? 0));
      plot.grid(
        times.map((time) => [view.zero + time * rate, end === bottom ? si(time, "s", 6) : ""]),
        ticks(plot.low, plot.high, plot.height / 30).map((volts) => [volts, si(volts, "V", 5)]),
      );
      shade(plot, shown);
      plot.trace(shown.start, values, ink);
      if (plot.width / view.width >= DOT_SPACING) values.forEach((value, i) => plot.dot(shown.start + i, value, ink, 2.2));
      if (threshold) for (const sign of [1, -1]) plot.horizontal(sign * threshold, "threshold", end === bottom ? [5, 4] : [1, 4]);
      if (ink === "signal" && view.level !== undefined) {
        plot.text("◀", plot.right + 2, plot.y(view.level), "text");
        plot.text("▼", plot.x(view.zero), plot.top - 4, "text", "center");
      }
      if (at in values) {
        plot.vertical(shown.start + at, "dim");
        plot.dot(shown.start + at, values[at], "text");
      }
    }
    return at in shown.values ? describe(shown, at, seconds(shown.start + at), history.stream) : "";
  }

  /** Fits the values and the thresholds, but moves only when it must, so that the axis stands still. */
  #range(lane, values, threshold) {
    let [low, high] = extent(values);
    const old = this.#ranges[lane];
    if (low > high) return old ?? [-1, 1];
    if (low <= threshold && high >= -threshold) [low, high] = [Math.min(low, -threshold), Math.max(high, threshold)];
    const height = Math.max(high - low, 1e-4 * Math.abs(high)) || 1;
    if (!old || low < old[0] || high > old[1] || height < 0.55 * (old[1] - old[0])) {
      this.#ranges[lane] = [(low + high) / 2 - 0.6 * height, (low + high) / 2 + 0.6 * height];
    }
    return this.#ranges[lane];
  }
}

/** Marks what is not trusted. Stretches less than a pixel apart become one, which bounds the work. */
function shade(plot, { start, states }) {
  const pixel = 1 / (plot.x(1) - plot.x(0));
  for (const state of [SKIPPED, LOST, UNTRUSTED]) {
    for (let from = states.indexOf(state); from >= 0; ) {
      let last = from;
      for (let i = from; i < states.length && i <= last + 1 + pixel; i++) if (states[i] === state) last = i;
      plot.band(start + from - 0.5, start + last + 0.5, INKS[state]);
      from = states.indexOf(state, last + 1);
    }
  }
}

function describe({ start, values, folded, states }, at, time, { threshold, unfolded }) {
  const parts = [si(time, "s", 5, true), `sample ${whole(start + at)}`];
  if (Number.isFinite(values[at])) {
    parts.push(si(values[at], "V", 4, true));
    if (unfolded) parts.push(`folded ${si(folded[at], "V", 4, true)}`, `fold ${minus(foldOf(values[at], folded[at], threshold))}`);
  }
  if (states[at] !== TRUSTED) parts.push(WORDS[states[at]]);
  return parts.join("  ·  ");
}
