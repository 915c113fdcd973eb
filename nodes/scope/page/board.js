// What restoration has learnt of the board.

import { $, showList, showTile, write } from "./dom.js";
import { minus, si, volts } from "./format.js";

const UNSURE_SHARE = 0.01; // of the step

function explain(board, { restored, unfolded }, isUnsure) {
  if (!restored) return [unfolded ? "Not restored. Set restore = true to learn its flaws." : "Not restored."];
  if (!board) return ["Restored. What was learnt cannot be seen from here.", "good"];
  if (!board.step) return ["Restored, but too few clear folds so far.", "warn"];
  if (isUnsure) return ["Restored, but the step, and so the size, is unsure.", "warn"];
  return ["Restored, so the figures hide these flaws.", "good"];
}

export function showBoard(board, stream) {
  const { step, step_uncertainty: error, settling, levels = [] } = (stream.restored && board) || {};
  const isUnsure = 2 * error > UNSURE_SHARE * step;
  write($("restoration"), ...explain(board, stream, isUnsure));
  const details = [error && `± ${si(2 * error, "V", 2)}`, stream.threshold && `${si(2 * stream.threshold, "V")} stated`];
  showTile("step", step ? volts(step) : undefined, details.filter(Boolean).join(", "), isUnsure ? "warn" : "");
  if (settling) showTile("settling", si(settling, "s", 2), "time constant");
  else showTile("settling", step ? "None seen" : undefined);
  showList(
    "levels",
    levels.map(([count, level]) => [`${count > 0 ? "+" : ""}${minus(count)}: ${volts(level)}`]),
  );
}
