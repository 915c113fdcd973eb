// Two cursors, each on a sample. They keep their distance from time zero, so they stand still while it runs.

export const HOMES = { A: 0.3, B: 0.7 }; // shares of the width at which they first appear

export class Cursors {
  picked = null; // the name of the one that the keys move
  #offsets = new Map(); // in samples

  constructor(sweep) {
    this.sweep = sweep;
  }

  /** NaN for one that is not placed. */
  indexOf(name) {
    return Math.round(this.sweep.view.zero) + this.#offsets.get(name);
  }

  get placed() {
    return [...this.#offsets.keys()].map((name) => ({ name, index: this.indexOf(name) }));
  }

  /** Its distance from a share of the width, as another such share. */
  distance(name, share) {
    return Math.abs(this.sweep.shareOf(this.indexOf(name)) - share);
  }

  /** One that is not placed yet, or else the nearest. */
  nextFor(share) {
    const free = Object.keys(HOMES).find((name) => !this.#offsets.has(name));
    return free ?? (this.distance("A", share) <= this.distance("B", share) ? "A" : "B");
  }

  place(name, index) {
    this.#offsets.set(name, index - Math.round(this.sweep.view.zero));
    this.picked = name;
  }

  /** Also brings it onto the screen. */
  pick(name) {
    this.place(name, this.distance(name, 0.5) <= 0.5 ? this.indexOf(name) : this.sweep.indexAt(HOMES[name]));
  }

  /** Moves the picked one. At the edge of the screen, it takes the view along. */
  step(samples) {
    const index = this.indexOf(this.picked) + samples;
    const share = this.sweep.shareOf(index);
    this.place(this.picked, index);
    if (share < 0 || share > 1) this.sweep.pan(share - 0.5);
  }

  clear() {
    this.#offsets.clear();
    this.picked = null;
  }
}
