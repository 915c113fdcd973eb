// The figures across the top of the page.

import { si, whole } from "./format.js";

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

export function showReading(reading, { rate, threshold, unfolded, method }) {
  const { trusted, peak, lost, gaps, latency, measured_rate: measured } = reading;
  const share = `${Math.floor(trusted * 1000) / 10} % trusted`;
  document.body.classList.remove("stale");
  if (!unfolded) show("lock", "Live", share);
  else if (trusted < LOCKED_SHARE) show("lock", "No lock", share, "bad");
  else show("lock", "Locked", share, trusted < 0.99 ? "warn" : "good");
  document.querySelector("#lock dt").textContent = method ? `Lock · ${method}` : "Lock";
  show("rate", si(rate, "Hz", 6), measured ? `${si(measured, "Hz", 3)} arriving` : "");
  if (threshold)
    show(
      "peak",
      `${(peak / threshold).toFixed(1)} ×`,
      `${si(peak, "V", 3, true)}, threshold ${si(threshold, "V", 3)}`,
    );
  else show("peak", si(peak, "V", 3, true));
  show(
    "lost",
    whole(lost),
    gaps ? `samples, in ${whole(gaps)} ${gaps === 1 ? "gap" : "gaps"}` : "no gaps",
    lost ? "warn" : "",
  );
  show("latency", si(latency, "s", 3, true), "worst, from arrival");
}
