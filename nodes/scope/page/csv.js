// Saves the samples on the screen: every one, whatever the decimation. A gap is a jump in the time.

import { ANCHORED, BREAK, CLIPPED, foldOf, OVER_RANGE, TRUSTED } from "./history.js";

export function saveCsv(history, view) {
  const { rate, threshold, unfolded, restored, tracks } = history.stream;
  const { start, values, folded, states, marks, reasons } = history.slice(view.from, view.from + view.width);
  const mark = (name, bit) => tracks.includes(name) && ((i) => (marks[i] & bit ? 1 : 0));
  // Named as `modstream unfold` names them. A new one goes last, so that it moves no other.
  const columns = Object.entries({
    time: (i) => (start + i) / rate,
    value: (i) => values[i],
    fold: unfolded && ((i) => foldOf(values[i], folded[i], threshold)),
    trusted: (i) => (Number.isFinite(values[i]) ? states[i] : 0),
    folded: unfolded && ((i) => folded[i]),
    breaks: mark("breaks", BREAK),
    anchored: mark("anchored", ANCHORED),
    over_range: mark("over_range", OVER_RANGE),
    clipped: mark("clipped", CLIPPED),
    reasons: tracks.includes("reasons") && ((i) => reasons[i]),
    sample: (i) => start + i,
    restored: restored && (() => 1),
  }).filter(([, cell]) => cell);
  const rows = [columns.map(([name]) => name).join()];
  states.forEach((state, i) => state <= TRUSTED && rows.push(columns.map(([, cell]) => cell(i)).join()));
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([rows.join("\n"), "\n"], { type: "text/csv" }));
  link.download = `modstream-${start}.csv`;
  link.click();
  URL.revokeObjectURL(link.href);
}
