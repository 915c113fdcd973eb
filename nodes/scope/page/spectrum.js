// The spectrum in dBV, on a logarithmic frequency axis.

import { powerSpectrum } from "./fft.js";
import { minus, si } from "./format.js";
import { BREAK, extent } from "./history.js";
import { clear, Plot, ticks } from "./plot.js";

const SIZES = { least: 64, most: 8192 };
const FIRST_BIN = 4; // those below lie in the window's lobe around 0 Hz
const RANGE_DB = 120;
const CROWDED_WIDTH = 560; // pixels, below which only the decades are labelled
const SNAP = 3; // pixels each side of the pointer, within which it reads the strongest bin
const SMOOTHING = 0.25; // the newest spectrum's share of a live average

const decibels = (power) => 10 * Math.log10(power + 1e-30);

export class Spectrum {
  #powers = {};
  #ceiling = 0;

  constructor(canvas) {
    this.canvas = canvas;
  }

  /** Measures the latest unbroken samples before index `end`. Returns the resolution in Hz, or null. */
  measure(history, end, average) {
    const { values, folded, marks } = history.slice(end - 3 * SIZES.most, end);
    const [stop, size] = unbroken(values, marks);
    const sources = history.stream.unfolded ? { folded, signal: values } : { signal: values };
    const old = this.#powers;
    this.#powers = {};
    if (size < SIZES.least) return null;
    this.binWidth = history.stream.rate / size;
    for (const [ink, samples] of Object.entries(sources)) {
      const power = powerSpectrum(samples.subarray(stop - size, stop));
      const smooth = average && old[ink]?.length === power.length;
      this.#powers[ink] = smooth ? power.map((p, i) => old[ink][i] + SMOOTHING * (p - old[ink][i])) : power;
    }
    return this.binWidth;
  }

  /** Returns the readout for the bin under the pointer, which is a share of the width or null. */
  draw(pointer) {
    clear(this.canvas);
    const { signal, folded } = this.#powers;
    if (!signal?.every(Number.isFinite)) return "";
    const lastBin = signal.length - 1;
    const across = (bin) => Math.log(bin / FIRST_BIN) / Math.log(lastBin / FIRST_BIN);
    const strongest = decibels(extent(signal)[1]);
    const headroom = this.#ceiling - strongest;
    if (headroom < 3 || headroom > 30) this.#ceiling = 10 * Math.ceil(strongest / 10 + 0.6);

    const plot = new Plot(this.canvas, 10, this.canvas.clientHeight - 28, across, [
      this.#ceiling - RANGE_DB,
      this.#ceiling,
    ]);
    const multiples = plot.width < CROWDED_WIDTH ? [1] : [1, 2, 5];
    const frequencies = logTicks(FIRST_BIN * this.binWidth, lastBin * this.binWidth, multiples);
    plot.grid(
      frequencies.map((hertz) => [hertz / this.binWidth, si(hertz, "Hz")]),
      ticks(plot.low, plot.high, plot.height / 20).map((level) => [level, `${minus(level)} dBV`]),
    );
    if (folded) plot.line(peaks(plot, folded), "folded", { width: 1, opacity: 0.4 });
    plot.line(peaks(plot, signal), "signal", { width: 1.3, fill: 0.1 });

    if (pointer === null) return "";
    const [first, last] = [-SNAP, SNAP].map((pixels) =>
      Math.round(FIRST_BIN * (lastBin / FIRST_BIN) ** (pointer + pixels / plot.width)),
    );
    const bin = signal.indexOf(extent(signal, first, last + 1)[1], first);
    const level = decibels(signal[bin]);
    plot.vertical(bin, "dim");
    plot.dots([[bin, level]], "text", 3);
    const edges = [bin - 0.5, bin + 0.5].map((edge) => si(edge * this.binWidth, "Hz", 4, true));
    return `${edges.join(" to ")} · ${minus(level.toFixed(1))} dBV`;
  }
}

/** The end and length of the longest power of two of values with no gap or break; of equals, the latest. */
function unbroken(values, marks) {
  let best = [0, 0];
  for (let stop = values.length, i = stop - 1; i >= -1 && best[1] < SIZES.most; i--) {
    const finite = Number.isFinite(values[i]);
    if (finite && !(marks[i] & BREAK)) continue;
    const size = Math.min(SIZES.most, 2 ** Math.floor(Math.log2(stop - (finite ? i : i + 1))));
    if (size > best[1]) best = [stop, size];
    stop = i;
  }
  return best;
}

/** [bin, dB] for the strongest bin in each column of pixels. */
function peaks(plot, power) {
  const columns = new Map();
  for (let bin = FIRST_BIN; bin < power.length; bin++) {
    const column = Math.floor(plot.x(bin));
    if (!(power[columns.get(column)] >= power[bin])) columns.set(column, bin);
  }
  return [...columns.values()].map((bin) => [bin, decibels(power[bin])]);
}

function logTicks(low, high, multiples) {
  const found = [];
  for (let decade = 10 ** Math.floor(Math.log10(low)); decade <= high; decade *= 10)
    found.push(...multiples.map((multiple) => multiple * decade));
  return found.filter((hertz) => hertz >= low && hertz <= high);
}
