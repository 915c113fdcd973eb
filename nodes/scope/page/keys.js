// The keyboard.

const PAN_SHARE = 0.1; // of the screen, for an arrow
const STRIDE_SHARE = 0.02; // of the screen, by which Shift and an arrow move a cursor

export function followKeys(sweep, cursors) {
  function move(direction, { shiftKey }) {
    const stride = shiftKey ? Math.ceil(STRIDE_SHARE * sweep.view.width) : 1;
    if (cursors.picked) cursors.step(direction * stride);
    else sweep.pan(direction * PAN_SHARE);
  }

  function zoom(steps) {
    const share = sweep.shareOf(cursors.indexOf(cursors.picked));
    sweep.zoom(steps, share >= 0 && share <= 1 ? share : 0.5);
  }

  const actions = {
    " ": () => sweep.togglePause(),
    "+": () => zoom(-1),
    "=": () => zoom(-1),
    "-": () => zoom(1),
    a: () => cursors.pick("A"),
    b: () => cursors.pick("B"),
    escape: () => cursors.clear(),
    arrowleft: (event) => move(-1, event),
    arrowright: (event) => move(1, event),
    pageup: () => sweep.pan(-1),
    pagedown: () => sweep.pan(1),
  };

  document.body.addEventListener("keydown", (event) => {
    const { key, target } = event;
    const action = actions[key.toLowerCase()];
    const isTheControls = target.matches("input, select") || (key === " " && target.matches("button"));
    if (!action || !sweep.view || isTheControls || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action(event);
  });
}
