// Which samples are on the screen: the time base, the trigger's modes, and the pause.

import { History } from "./history.js";
import { Trigger } from "./trigger.js";

export const SPANS = [1e-4, 2e-4, 5e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10]; // seconds
const FIRST_SPAN_SAMPLES = 500;

const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

export class Sweep {
  live = null; // the History being filled
  shown = null; // the History on the screen: `live`, or a copy that stands still
  view = null; // `width` samples from index `from`, with time zero at index `zero`
  state = ""; // why the view is what it is
  paused = false;
  span = null;
  mode = "rising";
  level = null; // null for the middle of the signal
  #trigger = new Trigger();

  take(stream, arrays, skipped) {
    const wanted = stream.burst ?? FIRST_SPAN_SAMPLES;
    this.span ??= SPANS.find((span) => span * stream.rate >= wanted) ?? SPANS.at(-1);
    if (!this.live?.continues(stream)) this.live = new History(stream);
    this.live.add(stream.stretches, arrays, skipped);
  }

  /** Pauses on a fault once the screen can be filled around it, or no more samples are coming. */
  catchFault(isSilent) {
    const { live } = this;
    if (this.paused || this.mode !== "fault" || !live || live.fault === null) return false;
    if (!isSilent && live.end - live.fault < Math.min(this.#width(live), live.depth) / 2) return false;
    this.#centre(live.fault);
    this.pause("Caught a gap, break or doubt");
    return true;
  }

  /** Brings a running view up to date. */
  follow() {
    if (this.paused) return;
    const { live, mode } = this;
    const [width, { burst }] = [this.#width(live), live.stream];
    const slope = { rising: 1, falling: -1 }[mode];
    this.shown = live;
    if (burst && width >= burst && mode !== "off") {
      this.view = { from: live.end - (burst + width) / 2, width, zero: live.end - burst };
      this.state = "The latest burst";
      return;
    }
    const edge = slope && this.#trigger.find(live, width, slope, this.level);
    if (edge) this.#centre(edge.index, edge.level);
    else this.view = { from: live.end - width, width, zero: live.end };
    this.state = edge ? "Triggered" : mode === "off" ? "Rolling" : "Waiting for the trigger";
  }

  pause(why = "Paused") {
    if (this.paused || !this.view) return;
    this.shown = this.shown.copy();
    [this.paused, this.state] = [true, why];
  }

  /** Also arms the trigger afresh. */
  resume() {
    this.paused = false;
    if (this.live) this.live.fault = null;
  }

  togglePause() {
    if (this.paused) this.resume();
    else this.pause();
  }

  /** Outwards by steps of the time base. The sample at the share `about` of the width stays where it is. */
  zoom(steps, about = 0.5) {
    this.setSpan(SPANS[clamp(SPANS.indexOf(this.span) + steps, 0, SPANS.length - 1)], about);
  }

  setSpan(span, about = 0.5) {
    this.span = span;
    if (this.paused) this.#moveTo(this.view.from + about * (this.view.width - this.#width(this.shown)));
  }

  /** Later by a share of the width. Only a still picture can be moved, so it pauses. */
  pan(share) {
    this.pause();
    this.#moveTo(this.view.from + share * this.view.width);
  }

  shareOf(index) {
    return (index - this.view.from) / this.view.width;
  }

  /** The sample nearest to a share of the width. */
  indexAt(share) {
    return Math.round(this.view.from + share * this.view.width);
  }

  #width(history) {
    return this.span * history.stream.rate;
  }

  #centre(index, level) {
    const width = this.#width(this.live);
    [this.shown, this.view] = [this.live, { from: index - width / 2, width, zero: index, level, triggered: true }];
  }

  /** Never so far that the middle leaves the samples. */
  #moveTo(from) {
    const width = this.#width(this.shown);
    this.view = { ...this.view, width, from: clamp(from + width / 2, this.shown.start, this.shown.end) - width / 2 };
  }
}
