// The buttons and menus.

import { saveCsv } from "./csv.js";
import { HOMES } from "./cursors.js";
import { $, write } from "./dom.js";
import { si } from "./format.js";
import { SPANS } from "./sweep.js";

export const chosenChannel = () => $("channel").value || 0;

export function followControls(sweep, cursors) {
  $("span").append(...SPANS.map((span) => new Option(si(span, "s"), span)));
  $("span").oninput = () => sweep.setSpan(Number($("span").value));
  $("level").oninput = () => (sweep.level = $("level").value ? $("level").valueAsNumber : null);
  $("trigger").oninput = () => {
    sweep.mode = $("trigger").value;
    $("level").disabled = ["fault", "off"].includes(sweep.mode);
    sweep.resume();
  };
  $("channel").oninput = () => sweep.resume();
  $("pause").onclick = () => sweep.togglePause();
  $("save").onclick = () => sweep.view && saveCsv(sweep.shown, sweep.view);
  for (const name of Object.keys(HOMES)) $(`pick-${name}`).onclick = () => sweep.view && cursors.pick(name);
  $("clear").onclick = () => cursors.clear();
}

export function showControls(sweep, cursors) {
  document.body.classList.toggle("paused", sweep.paused);
  write($("pause"), sweep.paused ? "Resume" : "Pause");
  $("pause").ariaPressed = sweep.paused;
  write($("sweep"), sweep.state);
  if (Number($("span").value) !== sweep.span) $("span").value = sweep.span;
  for (const name of Object.keys(HOMES)) $(`pick-${name}`).ariaPressed = name === cursors.picked;

  const [menu, names] = [$("channel"), sweep.live.stream.channels];
  if (menu.textContent === names.join("")) return;
  menu.replaceChildren(...names.map((name, i) => new Option(name, i, false, i === menu.selectedIndex)));
  menu.disabled = names.length < 2;
}
