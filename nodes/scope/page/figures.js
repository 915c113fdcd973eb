// The signal's figures. The server works them out, so this only words them.

import { $, showTile, write } from "./dom.js";
import { ago, minus, perCent, si, volts, voltsBeside } from "./format.js";

const OLD_SECONDS = 2; // from which their age is given
const NOTABLE_SHARE = 0.01; // left out, from which a figure is amber

const decibels = (level) => (level === null ? undefined : `${minus(level.toFixed(1))} dB`);
const toneOf = (leftOut) => (leftOut < NOTABLE_SHARE ? "" : "warn");

export function showFigures(figures, threshold) {
  write($("figures-age"), figures?.age > OLD_SECONDS ? `measured ${ago(figures.age)}` : "");
  if (!figures) {
    for (const tile of $("figures").children) showTile(tile.id);
    return;
  }
  showFit(figures);
  showSize(figures, threshold);
}

function showFit({ tone, sine, refusal, fit_seconds: seconds }) {
  const span = `over ${si(seconds, "s", 3)}`;
  if (tone) showTile("frequency", si(tone.frequency, "Hz", tone.digits, true), sine ? span : "the strongest tone");
  else showTile("frequency", undefined, refusal || "too unsure");
  if (!sine) {
    for (const id of ["amplitude", "sinad-all", "sinad"]) showTile(id, undefined, refusal);
    return;
  }
  const bits = sine.enob === null ? "" : `, ${minus(sine.enob.toFixed(1))} bits`;
  showTile("amplitude", volts(sine.amplitude), `peak, ${span}`);
  showTile("sinad-all", decibels(sine.sinad_all), span);
  showTile("sinad", decibels(sine.sinad), `${perCent(sine.left_out)} left out${bits}`, toneOf(sine.left_out));
}

function showSize({ size, size_seconds: seconds }, threshold) {
  if (!size.used) {
    for (const id of ["peak-to-peak", "rms", "mean", "peak"]) showTile(id, undefined, "no trusted samples");
    return;
  }
  const tone = toneOf(size.left_out);
  const span = `${size.left_out ? `${perCent(size.left_out)} left out of` : "over"} ${si(seconds, "s", 3)}`;
  showTile("peak-to-peak", volts(size.peak_to_peak), span, tone);
  showTile("rms", volts(size.rms), span, tone);
  showTile("mean", voltsBeside(size.mean, size.rms), span, tone);
  showTile("peak", volts(size.peak), threshold ? `${(size.peak / threshold).toFixed(1)} × the threshold` : span, tone);
}
