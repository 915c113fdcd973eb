// The stream's health, across the top of the page.

import { $, showList, showTile, write } from "./dom.js";
import { si, whole } from "./format.js";

const LOCKED_SHARE = 0.9; // of the latest samples trusted

const counted = (count, noun) => `${count ? whole(count) : "no"} ${noun}${count === 1 ? "" : "s"}`;

/** Dims the page, so that nobody takes the last trace or figures for live ones. */
export function showTrouble(figure, detail) {
  document.body.classList.add("stale");
  showTile("lock", figure, detail, "bad");
}

/** A channel's state in a word, its trusted share, and the tone to show them in. */
function lockOf({ trusted, over_range: overRange }, unfolded) {
  const share = `${Math.floor(trusted * 1000) / 10} % trusted`;
  if (overRange) return ["Over range", share, "bad"];
  if (!unfolded) return ["Live", share, ""];
  if (trusted < LOCKED_SHARE) return ["No lock", share, "bad"];
  return ["Locked", share, trusted < 0.99 ? "warn" : "good"];
}

export function showHealth(reading, { rate, unfolded, levelled, method, channels, channel }) {
  if (reading.channels.length !== channels.length) return; // it is of the stream before this one
  const { lost, gaps, burst, latency, measured_rate: measured } = reading;
  const { anchored, breaks } = reading.channels[channel];
  const locks = reading.channels.map((each) => lockOf(each, unfolded));
  document.body.classList.remove("stale");
  write($("lock").firstChild, method ? `Lock · ${method}` : "Lock");
  showTile("lock", ...locks[channel]);
  $("locks-panel").hidden = channels.length < 2;
  showList(
    "locks",
    locks.map(([state, share, tone], i) => [`Channel ${channels[i]}: ${state}, ${share}`, tone]),
  );
  const level = anchored ? "Anchored" : "Assumed";
  if (levelled) showTile("anchor", level, counted(breaks, "break"), anchored ? "good" : breaks ? "warn" : "");
  else showTile("anchor");
  showTile("rate", si(rate, "Hz", 6), measured ? `${si(measured, "Hz", 3)} arriving` : "");
  write($("lost").firstChild, burst ? "Bursts" : "Lost");
  if (burst) showTile("lost", whole(burst), "samples each");
  else showTile("lost", whole(lost), (gaps ? "samples, in " : "") + counted(gaps, "gap"), lost ? "warn" : "");
  showTile("latency", si(latency, "s", 3, true), "worst, from arrival");
}
