// Saves the samples on the screen: every one, whatever the decimation. A gap is a jump in the time.

import { foldOf, TRUSTED } from "./history.js";

export function saveCsv(history, view) {
  const { rate, threshold, unfolded } = history.stream;
  const { start, values, folded, states } = history.slice(view.from, view.from + view.width);
  const rows = [unfolded ? "time,value,fold,trusted,folded" : "time,value,trusted"];
  values.forEach((value, i) => {
    if (states[i] > TRUSTED) return;
    const time = (start + i) / rate;
    const row = unfolded
      ? [time, value, foldOf(value, folded[i], threshold), states[i], folded[i]]
      : [time, value, states[i]];
    rows.push(row.join());
  });
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([rows.join("\n"), "\n"], { type: "text/csv" }));
  link.download = `modstream-${start}.csv`;
  link.click();
  URL.revokeObjectURL(link.href);
}
