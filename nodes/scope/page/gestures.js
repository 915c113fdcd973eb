// The mouse and fingers on the traces: tap to place a cursor, drag to move one or to pan, pinch or scroll to zoom.

import { shareAt } from "./plot.js";

const SLIP = 6; // pixels that a tap may move
const REACH = 16; // pixels from a cursor within which a drag takes it
const PINCH_STEP = 1.5; // the change in the fingers' spread for each step of the time base
const WHEEL_STEP = 50; // a mouse's notch is at least this; a touchpad sends many small steps

export function followGestures(canvas, sweep, cursors) {
  const fingers = new Map(); // the x of each pointer that is down
  const share = (x) => Math.max(0, Math.min(1, shareAt(canvas, x)));
  let held; // the cursor being dragged, if any
  let isTap = false;
  let spread = 0;
  let wheel = 0;

  const spreadOf = ([left, right]) => Math.max(SLIP, Math.abs(right - left));

  function pinch(xs) {
    const steps = Math.trunc(Math.log(spread / spreadOf(xs)) / Math.log(PINCH_STEP));
    if (!steps) return;
    spread = spreadOf(xs);
    sweep.zoom(steps, share((xs[0] + xs[1]) / 2));
  }

  canvas.addEventListener("pointerdown", ({ pointerId, offsetX: x, button }) => {
    if (!sweep.view || button) return;
    canvas.setPointerCapture(pointerId);
    fingers.set(pointerId, x);
    isTap = fingers.size === 1;
    const reach = shareAt(canvas, REACH) - shareAt(canvas, 0);
    held = isTap && cursors.placed.find(({ name }) => cursors.distance(name, share(x)) < reach)?.name;
    if (!isTap) spread = spreadOf([...fingers.values()]);
  });

  canvas.addEventListener("pointermove", ({ pointerId, offsetX: x }) => {
    const before = fingers.get(pointerId);
    if (before === undefined || (isTap && Math.abs(x - before) < SLIP)) return;
    fingers.set(pointerId, x);
    isTap = false;
    if (fingers.size > 1) pinch([...fingers.values()]);
    else if (held) cursors.place(held, sweep.indexAt(share(x)));
    else if (!spread) sweep.pan(shareAt(canvas, before) - shareAt(canvas, x));
  });

  for (const ending of ["pointerup", "pointercancel"])
    canvas.addEventListener(ending, ({ pointerId, offsetX: x }) => {
      const wasDown = fingers.delete(pointerId);
      if (wasDown && isTap && ending === "pointerup")
        cursors.place(held || cursors.nextFor(share(x)), sweep.indexAt(share(x)));
      if (!fingers.size) spread = 0; // until then, the finger that a pinch leaves behind does not pan
    });

  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    wheel += event.deltaY;
    if (!sweep.view || Math.abs(wheel) < WHEEL_STEP) return;
    sweep.zoom(Math.sign(wheel), share(event.offsetX));
    wheel = 0;
  });
}
