// What restoration has learnt of the board.

import { $, showList, showTile, write } from "./dom.js";
import { minus, si, volts } from "./format.js";

function explain(board, { restored, unfolded }) {
  if (!restored) return unfolded ? "Not restored. Set restore = true to learn its flaws." : "Not restored.";
  if (!board) return "Restored. What was learnt cannot be seen from here.";
  return board.step ? "Restored, so the figures hide these flaws." : "Restored, but too few clear folds so far.";
}

export function showBoard(board, stream) {
  const { step, settling, levels = [] } = (stream.restored && board) || {};
  write($("restoration"), explain(board, stream), stream.restored ? "good" : "");
  const stated = stream.threshold ? `${si(2 * stream.threshold, "V")} stated` : "";
  showTile("step", step ? volts(step) : undefined, stated);
  if (settling) showTile("settling", si(settling, "s", 2), "time constant");
  else showTile("settling", step ? "None seen" : undefined);
  showList(
    "levels",
    levels.map(([count, level]) => [`${count > 0 ? "+" : ""}${minus(count)}: ${volts(level)}`]),
  );
}
