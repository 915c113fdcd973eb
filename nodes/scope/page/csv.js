// Saves the samples on the screen: every one, whatever the decimation. A gap is a jump in the time.

import { ANCHORED, BREAK, foldOf, TRUSTED } from "./history.js";

export function saveCsv(history, view) {
  const { rate, threshold, unfolded, levelled } = history.stream;
  const { start, values, folded, states, marks } = history.slice(view.from, view.from + view.width);
  const header = unfolded ? "time,value,fold,trusted,folded" : "time,value,trusted";
  const rows = [levelled ? `${header},breaks,anchored` : header];
  values.forEach((value, i) => {
    if (states[i] > TRUSTED) return;
    const time = (start + i) / rate;
    const row = unfolded
      ? [time, value, foldOf(value, folded[i], threshold), states[i], folded[i]]
      : [time, value, states[i]];
    if (levelled) row.push(...[BREAK, ANCHORED].map((bit) => (marks[i] & bit ? 1 : 0)));
    rows.push(row.join());
  });
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([rows.join("\n"), "\n"], { type: "text/csv" }));
  link.download = `modstream-${start}.csv`;
  link.click();
  URL.revokeObjectURL(link.href);
}
