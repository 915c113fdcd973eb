// The last seconds of one channel, by sample index. Where samples are missing, the values are NaN.

export const UNTRUSTED = 0;
export const TRUSTED = 1;
export const LOST = 2;
export const SKIPPED = 3; // not lost: this tab was too slow for them
export const RESTING = 4; // not lost: the board stops sampling between its bursts

// The bits of a sample's marks.
export const BREAK = 1; // its level is not tied to the samples before it
export const ANCHORED = 2;
export const OVER_RANGE = 4;
export const CLIPPED = 8;

const SECONDS = 16;
const MAX_SAMPLES = 1 << 23;
const KEPT = 0.75; // of the capacity, when room is made

export class History {
  constructor(stream) {
    const capacity = Math.max(1 << 14, Math.min(MAX_SAMPLES, Math.ceil(SECONDS * stream.rate)));
    this.stream = stream;
    this.values = new Float64Array(capacity);
    this.folded = new Float64Array(capacity);
    this.states = new Uint8Array(capacity);
    this.marks = new Uint8Array(capacity);
    this.reasons = new Uint8Array(capacity);
    this.start = this.end = stream.stretches[0][0];
    this.rest = 0; // samples' worth of time before the latest burst
    this.fault = null; // where the first gap, break or untrusted stretch since this was cleared begins
  }

  /** Whether an update carries on from what is held. */
  continues(stream) {
    const alike = ["run", "rate", "threshold", "unfolded", "restored", "levelled", "burst", "channel"].every(
      (key) => stream[key] === this.stream[key],
    );
    return alike && stream.stretches[0][0] >= this.end;
  }

  add(stretches, { values, folded, trusted, marks, reasons }, skipped) {
    let offset = 0;
    for (const [start, count] of stretches) {
      const [first, last] = [offset + Math.max(0, count - this.values.length), offset + count];
      const gap = this.stream.burst ? RESTING : LOST;
      this.#skipTo(start + first - offset, skipped && offset === 0 ? SKIPPED : gap);
      const at = this.#extend(last - first);
      this.values.set(values.subarray(first, last), at);
      this.folded.set(folded.subarray(first, last), at);
      this.states.set(trusted.subarray(first, last), at);
      this.marks.set(marks.subarray(first, last), at);
      this.reasons.set(reasons.subarray(first, last), at);
      for (let i = at; i < at + last - first; i++) {
        const doubtBegins = this.states[i] === UNTRUSTED && this.states[i - 1] !== UNTRUSTED;
        if (doubtBegins || (this.marks[i] & BREAK && this.states[i - 1] !== RESTING)) this.fault ??= this.start + i;
      }
      offset = last;
    }
  }

  /** The samples held from index `from` up to `to`. They are views, good until the next `add`. */
  slice(from, to) {
    const held = (index) => Math.max(this.start, Math.min(this.end, index));
    const start = held(Math.ceil(from));
    const part = (array) => array.subarray(start - this.start, held(Math.ceil(to)) - this.start);
    const [values, folded, states, marks, reasons] = this.#arrays().map(part);
    return { start, values, folded, states, marks, reasons };
  }

  /** The most samples that it is sure to hold, once it has filled. */
  get depth() {
    return KEPT * this.values.length;
  }

  copy() {
    return Object.assign(new History(this.stream), structuredClone({ ...this }));
  }

  #arrays() {
    return [this.values, this.folded, this.states, this.marks, this.reasons];
  }

  #skipTo(index, state) {
    if (index === this.end) return;
    if (index < this.end || index - this.end > this.values.length) {
      this.start = this.end = Math.min(index, Math.max(this.end, index - this.values.length));
    }
    if (state === RESTING) this.rest = index - this.end;
    if (state === LOST) this.fault ??= this.end;
    const count = index - this.end;
    const at = this.#extend(count);
    this.values.fill(NaN, at, at + count);
    this.folded.fill(NaN, at, at + count);
    this.states.fill(state, at, at + count);
    this.marks.fill(0, at, at + count);
    this.reasons.fill(0, at, at + count);
  }

  /** Adds `count` places at the end, forgetting the oldest if need be, and returns the first. */
  #extend(count) {
    const [held, capacity] = [this.end - this.start, this.values.length];
    if (held + count > capacity) {
      const forgotten = held - Math.max(0, Math.floor(KEPT * capacity) - count);
      for (const array of this.#arrays()) array.copyWithin(0, forgotten, held);
      this.start += forgotten;
      if (this.fault < this.start) this.fault = null;
    }
    this.end += count;
    return this.end - count - this.start;
  }
}

/** The lowest and highest finite value; the lowest is the greater if there is none. */
export function extent(values, from = 0, to = values.length) {
  let [low, high] = [Infinity, -Infinity];
  for (let i = from; i < to; i++) {
    const value = values[i];
    if (value < low && value > -Infinity) low = value;
    if (value > high && value < Infinity) high = value;
  }
  return [low, high];
}

/** The extent of the trusted values, if any is. An untrusted one may be thousands of folds out. */
export function trustedExtent({ values, states }) {
  let [low, high] = [Infinity, -Infinity];
  for (let i = 0; i < values.length; i++) {
    if (states[i] !== TRUSTED) continue;
    if (values[i] < low && values[i] > -Infinity) low = values[i];
    if (values[i] > high && values[i] < Infinity) high = values[i];
  }
  return low > high ? extent(values) : [low, high];
}

export const foldOf = (value, folded, threshold) => Math.round((value - folded) / (2 * threshold)) + 0;
