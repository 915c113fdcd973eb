// Ties the feed and the user's input to what is shown.

import { showBoard } from "./board.js";
import { chosenChannel, followControls, showControls } from "./controls.js";
import { Cursors } from "./cursors.js";
import { Display } from "./display.js";
import { $, write } from "./dom.js";
import { connect, SILENCE_MS } from "./feed.js";
import { showFigures } from "./figures.js";
import { followGestures } from "./gestures.js";
import { showHealth, showTrouble } from "./health.js";
import { followKeys } from "./keys.js";
import { showCutOff, showNotices } from "./notices.js";
import { Sweep } from "./sweep.js";

const INPUTS = ["click", "input", "keydown", "wheel", "pointerdown", "pointermove", "pointerup", "pointerout"];

const sweep = new Sweep();
const cursors = new Cursors(sweep);
const display = new Display();
let overdue = 0; // the time from which the stream counts as silent
let frame = 0;

function onUpdate(update, arrays) {
  const { title, stream, skipped, reading, figures, board, causes } = update;
  write($("title"), title);
  document.title = `${title} · modstream`;
  display.causes = causes;
  if (stream) {
    sweep.take(stream, arrays, skipped);
    const period = (1000 * (stream.stretches.at(-1)[1] + sweep.live.rest)) / stream.rate;
    overdue = performance.now() + Math.max(SILENCE_MS, 2 * period);
  }
  const isSilent = performance.now() > overdue;
  // Faults are caught here and not while drawing, since a tab in the background is never drawn.
  if (sweep.catchFault(isSilent) || (stream && !sweep.paused)) redraw();
  showNotices(update);
  if (isSilent) showTrouble("No signal", "waiting for samples");
  else if (reading) showHealth(reading, sweep.live.stream);
  if (!sweep.live) return;
  showFigures(figures, sweep.live.stream.threshold);
  showBoard(board, sweep.live.stream);
}

function onTrouble(word, detail) {
  showTrouble(word, detail);
  showCutOff();
}

function redraw() {
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    if (!sweep.live) return;
    sweep.follow();
    showControls(sweep, cursors);
    display.draw(sweep, cursors);
  });
}

followControls(sweep, cursors);
followKeys(sweep, cursors);
followGestures($("traces"), sweep, cursors);
for (const type of INPUTS) document.addEventListener(type, redraw);
new ResizeObserver(redraw).observe($("traces"));
connect({ channel: chosenChannel, onUpdate, onTrouble });
