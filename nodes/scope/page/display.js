// Draws the plots, with their legend and readouts.

import { HOMES } from "./cursors.js";
import { $, write } from "./dom.js";
import { si } from "./format.js";
import { shareAt } from "./plot.js";
import { describeDifference, describeSample } from "./readout.js";
import { Spectrum } from "./spectrum.js";
import { Traces } from "./traces.js";

export class Display {
  causes = {}; // the words for each bit of a sample's reasons
  #traces = new Traces($("traces"));
  #spectrum = new Spectrum($("spectrum"));
  #pointers = { traces: null, spectrum: null }; // shares of the width

  constructor() {
    for (const id of Object.keys(this.#pointers)) {
      const canvas = $(id);
      canvas.onpointerdown = canvas.onpointermove = canvas.onpointerleave = ({ type, offsetX }) => {
        const share = shareAt(canvas, offsetX);
        this.#pointers[id] = type !== "pointerleave" && share >= 0 && share <= 1 ? share : null;
      };
    }
  }

  draw(sweep, cursors) {
    const { shown, view, paused } = sweep;
    const describe = (index) => (Number.isNaN(index) ? "" : describeSample(shown, view, index, this.causes));
    const pointed = sweep.indexAt(this.#pointers.traces ?? NaN);
    const [a, b] = Object.keys(HOMES).map((name) => cursors.indexOf(name));
    showLegend(shown.stream);
    this.#traces.draw(shown, view, [...(Number.isNaN(pointed) ? [] : [{ index: pointed }]), ...cursors.placed]);
    write($("time-readout"), describe(pointed));
    $("cursors").ariaLive = paused ? "polite" : "off"; // or a screen reader would never be done
    write($("cursor-A"), describe(a));
    write($("cursor-B"), describe(b));
    write($("difference"), Number.isNaN(a + b) ? "" : describeDifference(shown, a, b));

    const until = paused ? Math.min(view.from + view.width, shown.end) : shown.end;
    const resolution = this.#spectrum.measure(shown, until, !paused);
    write($("resolution"), resolution ? `${si(resolution, "Hz", 3)} bins, Blackman–Harris` : "");
    write($("spectrum-readout"), this.#spectrum.draw(this.#pointers.spectrum));
  }
}

function showLegend({ unfolded, restored, threshold, levelled }) {
  write($("signal-name"), restored ? "Restored" : unfolded ? "Unfolded" : "Signal");
  write($("folded-key"), restored ? "Restored, refolded" : "Folded input");
  $("folded-key").hidden = !unfolded;
  $("threshold-key").hidden = !threshold;
  for (const key of document.querySelectorAll(".of-level")) key.hidden = !levelled;
}
