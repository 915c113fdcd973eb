// The figures across the top of the page.

import { minus, si, whole } from "./format.js";

const LOCKED_SHARE = 0.9; // of the latest samples trusted

function show(id, figure, detail = "", tone = "") {
  const tile = document.getElementById(id);
  const [, large, small] = tile.children;
  if (large.textContent !== figure) large.textContent = figure; // or a screen reader would repeat it
  small.textContent = detail;
  tile.dataset.tone = tone;
}

/** Dims the page, so that nobody takes the last trace for a live one. */
export function showTrouble(figure, detail) {
  document.body.classList.add("stale");
  show("lock", figure, detail, "bad");
}

/** A channel's state in a word, its trusted share, and the tone to show them in. */
function lockOf({ trusted, over_range: overRange }, unfolded) {
  const share = `${Math.floor(trusted * 1000) / 10} % trusted`;
  if (overRange) return ["Over range", share, "bad"];
  if (!unfolded) return ["Live", share, ""];
  if (trusted < LOCKED_SHARE) return ["No lock", share, "bad"];
  return ["Locked", share, trusted < 0.99 ? "warn" : "good"];
}

function showChannels(names, readings, unfolded) {
  const list = document.getElementById("locks");
  list.hidden = names.length < 2;
  list.replaceChildren(
    ...readings.map((reading, i) => {
      const [state, share, tone] = lockOf(reading, unfolded);
      const item = document.createElement("li");
      item.textContent = `Channel ${names[i]}: ${state}, ${share}`;
      item.dataset.tone = tone;
      return item;
    }),
  );
}

/** What the daemon says is wrong, anywhere in its graph. */
export function showProblems(problems) {
  const list = document.getElementById("problems");
  list.hidden = !problems.length;
  if (list.textContent === problems.join("")) return; // or nobody could select the text
  list.replaceChildren(...problems.map((text) => Object.assign(document.createElement("li"), { textContent: text })));
}

/** `sine` is null for any other signal. */
export function showSine(sine) {
  document.getElementById("sinad").hidden = !sine;
  if (sine) show("sinad", `${minus(sine.sinad.toFixed(1))} dB`, `ENOB ${minus(sine.enob.toFixed(1))} bits`);
}

export function showReading(reading, { rate, threshold, unfolded, levelled, method, channels, channel }) {
  if (reading.channels.length !== channels.length) return; // it is of the stream before this one
  const { lost, gaps, burst, latency, measured_rate: measured } = reading;
  const { peak, anchored, breaks } = reading.channels[channel];
  document.body.classList.remove("stale");
  show("lock", ...lockOf(reading.channels[channel], unfolded));
  showChannels(channels, reading.channels, unfolded);
  document.getElementById("anchor").hidden = !levelled;
  show(
    "anchor",
    anchored ? "Anchored" : "Assumed",
    breaks ? `${whole(breaks)} ${breaks === 1 ? "break" : "breaks"}` : "no breaks",
    anchored ? "good" : breaks ? "warn" : "",
  );
  document.querySelector("#lock dt").textContent = method ? `Lock · ${method}` : "Lock";
  show("rate", si(rate, "Hz", 6), measured ? `${si(measured, "Hz", 3)} arriving` : "");
  if (threshold)
    show(
      "peak",
      `${(peak / threshold).toFixed(1)} ×`,
      `${si(peak, "V", 3, true)}, threshold ${si(threshold, "V", 3)}`,
    );
  else show("peak", si(peak, "V", 3, true));
  document.querySelector("#lost dt").textContent = burst ? "Bursts" : "Lost";
  const where = gaps ? `samples, in ${whole(gaps)} ${gaps === 1 ? "gap" : "gaps"}` : "no gaps";
  if (burst) show("lost", whole(burst), "samples each");
  else show("lost", whole(lost), where, lost ? "warn" : "");
  show("latency", si(latency, "s", 3, true), "worst, from arrival");
}
