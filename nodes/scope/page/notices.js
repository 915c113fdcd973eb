// Why samples are in doubt, and whatever else is wrong. The words are the daemon's.

import { showList } from "./dom.js";
import { ago } from "./format.js";

const PRESENT_SECONDS = 2; // for which a doubt counts as present, so that one which comes and goes holds steady

/** The last notices may no longer hold. */
export function showCutOff() {
  showList("notices", [["Nothing on this page is live: its server has stopped, or cannot be reached.", "bad"]]);
}

export function showNotices({ doubt, problems, warning, figures }) {
  const lines = problems.map((problem) => [problem, "bad"]);
  if (doubt) {
    const why = `${doubt.cause}: ${doubt.remedy}`;
    const isPresent = doubt.age < PRESENT_SECONDS;
    lines.unshift(isPresent ? [`In doubt now: ${why}`, "warn"] : [`Last in doubt ${ago(doubt.age)}: ${why}`]);
  }
  const unsaid = warning.split("; ").filter((part) => !lines.some(([text]) => text.includes(part)));
  for (const text of [unsaid.join("; "), ...(figures?.warnings ?? [])]) if (text) lines.push([text, "warn"]);
  showList("notices", lines);
}
