// Ties the feed, the controls and the plots together.

import { saveCsv } from "./csv.js";
import { connect } from "./feed.js";
import { showProblems, showReading, showSine, showTrouble } from "./figures.js";
import { si } from "./format.js";
import { History } from "./history.js";
import { shareAt } from "./plot.js";
import { Spectrum } from "./spectrum.js";
import { Traces } from "./traces.js";
import { Trigger } from "./trigger.js";

const SPANS = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10]; // seconds
const FIRST_SPAN_SAMPLES = 500;
const SILENCE_MS = 1500;
const WHEEL_STEP = 50; // a mouse's notch is at least this; a touchpad sends many small steps

const $ = (id) => document.getElementById(id);
const traces = new Traces($("traces"));
const spectrum = new Spectrum($("spectrum"));
const trigger = new Trigger();
const cursors = { traces: null, spectrum: null }; // shares of the width

let live = null; // the History being filled
let shown = null; // the History on the screen: `live`, or a copy that stands still
let view = null;
let paused = false;
let overdue = 0; // the time from which the stream counts as silent
let frame = 0;
let wheel = 0;

function onUpdate({ title, reading, sine, problems, stream, skipped }, arrays) {
  $("title").textContent = title;
  document.title = `${title} · modstream`;
  if (stream) take(stream, arrays, skipped);
  showSine(sine);
  showProblems(problems);
  if (performance.now() > overdue) showTrouble("No signal", "waiting for samples");
  else if (reading) showReading(reading, live.stream);
}

function take(stream, arrays, skipped) {
  const wanted = stream.burst ?? FIRST_SPAN_SAMPLES;
  if (!live) $("span").value = SPANS.find((span) => span * stream.rate >= wanted) ?? SPANS.at(-1);
  if (!live?.continues(stream)) begin(stream);
  live.add(stream.stretches, arrays, skipped);
  overdue = performance.now() + SILENCE_MS + (1000 * (stream.stretches.at(-1)[1] + live.rest)) / stream.rate;
  if (!paused) redraw();
}

function begin(stream) {
  live = new History(stream);
  const chosen = $("channel").selectedIndex;
  $("channel").replaceChildren(...stream.channels.map((name, i) => new Option(name, i, false, i === chosen)));
  $("channels").hidden = stream.channels.length < 2;
}

const samplesAcross = (history) => $("span").value * history.stream.rate;

/** Chooses what a running scope shows, and says why. */
function sweep() {
  const [mode, width] = [$("trigger").value, samplesAcross(live)];
  const centred = (index, level) => ({ from: index - width / 2, width, zero: index, level, triggered: true });
  if (mode === "fault" && live.fault !== null && live.fault + width / 2 <= live.end) {
    [shown, view] = [live, centred(live.fault)];
    setPaused(true);
    return "Caught a gap, break or doubt";
  }
  const { burst } = live.stream;
  if (burst && width >= burst && mode !== "off") {
    [shown, view] = [live, { from: live.end - (burst + width) / 2, width, zero: live.end - burst }];
    return "The latest burst";
  }
  const slope = { rising: 1, falling: -1 }[mode];
  const edge = slope && trigger.find(live, width, slope, $("level").value ? $("level").valueAsNumber : null);
  shown = live;
  view = edge ? centred(edge.index, edge.level) : { from: live.end - width, width, zero: live.end };
  return edge ? "Triggered" : mode === "off" ? "Rolling" : "Waiting for the trigger";
}

function draw() {
  frame = 0;
  if (!live) return;
  if (!paused) $("sweep").textContent = sweep();
  const { unfolded, restored, threshold, levelled } = shown.stream;
  $("signal-name").textContent = restored ? "Restored" : unfolded ? "Unfolded" : "Signal";
  $("folded-key").textContent = restored ? "Restored, refolded" : "Folded input";
  $("folded-key").hidden = !unfolded;
  $("threshold-key").hidden = !threshold;
  for (const key of document.querySelectorAll(".of-level")) key.hidden = !levelled;
  $("time-readout").value = traces.draw(shown, view, cursors.traces);
  const until = paused ? Math.min(view.from + view.width, shown.end) : shown.end;
  const resolution = spectrum.measure(shown, until, !paused);
  $("resolution").textContent = resolution ? `${si(resolution, "Hz", 3)} bins, Blackman–Harris` : "";
  $("spectrum-readout").value = spectrum.draw(cursors.spectrum);
}

function redraw() {
  frame ||= requestAnimationFrame(draw);
}

function setPaused(wanted) {
  if (!view) return;
  if (wanted && !paused) shown = shown.copy();
  if (!wanted) live.fault = null;
  paused = wanted;
  document.body.classList.toggle("paused", paused);
  $("pause").textContent = paused ? "Resume" : "Pause";
  $("pause").ariaPressed = paused;
  $("sweep").textContent = paused ? "Drag to move, scroll to zoom" : "";
  redraw();
}

/** Moves a paused view, but never so far that its middle leaves the samples. */
function moveTo(from, width) {
  view = { ...view, width, from: Math.max(shown.start - width / 2, Math.min(shown.end - width / 2, from)) };
}

function zoom(steps, about = 0.5) {
  $("span").selectedIndex = Math.max(0, Math.min(SPANS.length - 1, $("span").selectedIndex + steps));
  if (paused) moveTo(view.from + about * (view.width - samplesAcross(shown)), samplesAcross(shown));
  redraw();
}

$("span").append(...SPANS.map((span) => new Option(si(span, "s"), span)));
$("span").onchange = () => zoom(0);
$("level").oninput = redraw;
$("trigger").onchange = () => {
  $("level").disabled = ["fault", "off"].includes($("trigger").value);
  if (live) live.fault = null;
  redraw();
};
$("channel").onchange = () => setPaused(false);
$("pause").onclick = () => setPaused(!paused);
$("save").onclick = () => view && saveCsv(shown, view);

for (const id of Object.keys(cursors)) {
  const canvas = $(id);
  new ResizeObserver(redraw).observe(canvas);
  canvas.onpointermove = canvas.onpointerleave = ({ type, offsetX, buttons }) => {
    const share = shareAt(canvas, offsetX);
    if (id === "traces" && paused && buttons && cursors.traces !== null) {
      moveTo(view.from - (share - cursors.traces) * view.width, view.width);
    }
    cursors[id] = type === "pointermove" && share >= 0 && share <= 1 ? share : null;
    redraw();
  };
}

$("traces").onwheel = (event) => {
  event.preventDefault();
  wheel += event.deltaY;
  if (Math.abs(wheel) < WHEEL_STEP) return;
  zoom(Math.sign(wheel), cursors.traces ?? 0.5);
  wheel = 0;
};

document.onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.target.matches("input")) return;
  if (event.key === " " && !event.target.matches("button, select")) setPaused(!paused);
  else if (event.key === "+" || event.key === "=") zoom(-1);
  else if (event.key === "-") zoom(1);
  else return;
  event.preventDefault();
};

connect({
  channel: () => $("channel").value || 0,
  onUpdate,
  onClose: () => showTrouble("Offline", "reconnecting"),
});
