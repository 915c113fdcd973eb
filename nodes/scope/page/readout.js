// Samples in words, for the pointer and the cursors.

import { minus, si, volts, whole } from "./format.js";
import { ANCHORED, BREAK, CLIPPED, foldOf, TRUSTED } from "./history.js";
import { BANDS } from "./traces.js";

/** `causes` has the words for each bit of a sample's reasons. */
export function describeSample(history, view, index, causes) {
  const { rate, threshold, unfolded, levelled } = history.stream;
  const { values, folded, states, marks, reasons } = history.slice(index, index + 1);
  if (!values.length) return "no sample here";
  const [value, state, mark] = [values[0], states[0], marks[0]];
  const parts = [si((index - view.zero) / rate, "s", 6), `sample ${whole(index)}`];
  if (Number.isFinite(value)) {
    parts.unshift(volts(value));
    if (unfolded) parts.push(`folded ${volts(folded[0])}`, `fold ${minus(foldOf(value, folded[0], threshold))}`);
  }
  for (const { holds, word } of BANDS) if (holds(state, mark)) parts.push(word);
  if (mark & BREAK) parts.push("break");
  for (const [bit, cause] of Object.entries(causes)) if (reasons[0] & bit) parts.push(cause);
  if (mark & CLIPPED) parts.push("clipped");
  if (levelled && state === TRUSTED) parts.push(mark & ANCHORED ? "anchored" : "level assumed");
  return [...new Set(parts)].join(" · "); // over range is both a mark and a reason
}

/** From the sample at index `a` to that at `b`. */
export function describeDifference(history, a, b) {
  const seconds = (b - a) / history.stream.rate;
  const parts = [`Δt ${si(seconds, "s", 6)}`];
  const [from, to] = [a, b].map((index) => history.slice(index, index + 1));
  const change = to.values[0] - from.values[0];
  if (Number.isFinite(change)) parts.unshift(`ΔV ${volts(change)}`);
  if (seconds) parts.push(`1/Δt ${si(1 / Math.abs(seconds), "Hz")}`);
  if (!Number.isFinite(change)) return parts.join(" · ");
  const between = history.slice(Math.min(a, b) + 1, Math.max(a, b) + 1);
  const isParted = between.marks.some((mark, i) => mark & BREAK || between.states[i] > TRUSTED);
  if (from.states[0] !== TRUSTED || to.states[0] !== TRUSTED) parts.push("untrusted");
  else if (history.stream.levelled && isParted && !(from.marks[0] & to.marks[0] & ANCHORED))
    parts.push("across a break or gap, so ΔV may be whole folds out");
  return parts.join(" · ");
}
