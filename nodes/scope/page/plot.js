// A rectangle of a canvas with its axes, and the marks that can be made in it. Units are CSS pixels.

import { extent } from "./history.js";

const style = getComputedStyle(document.documentElement);
const MARGIN = { left: 74, right: 18 };

export const colour = (name) => style.getPropertyValue(`--${name}`);

/** Wipes the canvas, and matches it to the screen's pixels. */
export function clear(canvas) {
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `11px ${style.fontFamily}`;
  pen.textBaseline = "middle";
  pen.lineJoin = "bevel";
}

/** How far across the plots a pixel is: 0 at their left edge, 1 at their right. */
export const shareAt = (canvas, x) => (x - MARGIN.left) / (canvas.clientWidth - MARGIN.left - MARGIN.right);

/** Round numbers from `low` to `high`, at most about `count` of them. */
export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(2, count);
  const step = [1, 2, 5, 10]
    .map((m) => m * 10 ** Math.floor(Math.log10(rough)))
    .find((s) => s >= 0.999 * rough);
  const first = Math.ceil(low / step - 1e-6);
  return Array.from({ length: Math.floor(high / step + 1e-6) - first + 1 }, (_, i) => (first + i) * step);
}

export class Plot {
  /** `across` maps an x to its share of the width. */
  constructor(canvas, top, bottom, across, [low, high]) {
    const [left, right] = [MARGIN.left, canvas.clientWidth - MARGIN.right];
    Object.assign(this, { left, right, top, bottom, low, high, width: right - left, height: bottom - top });
    this.pen = canvas.getContext("2d");
    this.x = (x) => left + across(x) * this.width;
    this.y = (y) => bottom - ((y - low) / (high - low)) * this.height;
  }

  /** Grid lines at the x's and y's, each given as [value, label]. */
  grid(xs, ys) {
    for (const [x, label] of xs) {
      this.vertical(x, "grid");
      const half = this.pen.measureText(label).width / 2;
      this.text(
        label,
        Math.min(this.x(x), this.right + MARGIN.right - 4 - half),
        this.bottom + 14,
        "dim",
        "center",
      );
    }
    for (const [y, label] of ys) {
      this.horizontal(y, y ? "grid" : "edge");
      this.text(label, this.left - 9, this.y(y), "dim", "right");
    }
    this.pen.strokeStyle = colour("edge");
    this.pen.strokeRect(this.left - 0.5, this.top - 0.5, this.width + 1, this.height + 1);
  }

  vertical(x, ink, dashes) {
    const at = Math.floor(this.x(x)) + 0.5;
    this.#stroke(new Path2D(`M${at} ${this.top}V${this.bottom}`), ink, 1, dashes);
  }

  horizontal(y, ink, dashes) {
    const at = Math.floor(this.y(y)) + 0.5;
    this.#stroke(new Path2D(`M${this.left} ${at}H${this.right}`), ink, 1, dashes);
  }

  /** Shades from one x to another, never so thinly that it could be missed, with a bar along one side. */
  band(from, to, ink, side) {
    const [left, width] = [this.x(from), Math.max(2, this.x(to) - this.x(from))];
    this.#paint(ink, (pen) => {
      pen.fillRect(left - 1, side === "top" ? this.top : this.bottom - 4, width + 2, 4);
      pen.globalAlpha = width > 6 ? 0.17 : 0.6;
      pen.fillRect(left, this.top, width, this.height);
    });
  }

  /** A thin bar along the foot, from one x to another. */
  strip(from, to, ink) {
    this.#paint(ink, (pen) => pen.fillRect(this.x(from), this.bottom - 3, this.x(to) - this.x(from), 3));
  }

  /** Values at x = start, start + 1, ... Where they outnumber the pixels, each column spans its extremes. */
  trace(start, values, ink, style) {
    const perColumn = 1 / (this.x(start + 1) - this.x(start)) / devicePixelRatio;
    if (perColumn < 2)
      return this.line(
        Array.from(values, (value, i) => [start + i, value]),
        ink,
        style,
      );
    this.#paint(ink, (pen) => {
      const pixel = 1 / devicePixelRatio;
      const origin = this.x(start) * devicePixelRatio;
      for (let column = Math.floor(origin), from = 0; from < values.length; column++) {
        const to = Math.min(values.length, Math.ceil((column + 1 - origin) * perColumn));
        const [low, high] = extent(values, Math.max(0, from - 1), to); // from the last column's end, to join up
        const [top, bottom] = [this.y(high), this.y(low)];
        from = to;
        if (low > high) continue;
        pen.globalAlpha = Math.max(0.3, 1 - (bottom - top) / 140); // a beam that travels far glows less
        pen.fillRect(column * pixel, top, pixel, bottom - top);
        pen.globalAlpha = 1;
        for (const edge of [top, bottom]) pen.fillRect(column * pixel, edge - 0.7, pixel, 1.4);
      }
    });
  }

  /** Joins [x, y] points, and lifts the pen at any that is not finite. */
  line(points, ink, { width = 1.6, opacity = 1, fill = 0 } = {}) {
    const path = new Path2D();
    points.forEach(([x, y], i) =>
      path[Number.isFinite(points[i - 1]?.[1]) ? "lineTo" : "moveTo"](this.x(x), this.y(y)),
    );
    this.#stroke(path, ink, width, [], opacity);
    if (!fill) return;
    path.lineTo(this.right, this.bottom);
    path.lineTo(this.left, this.bottom);
    this.#paint(ink, (pen) => {
      pen.globalAlpha = fill;
      pen.fill(path);
    });
  }

  dots(points, ink, radius) {
    this.#paint(ink, (pen) => {
      for (const [x, y] of points) {
        pen.beginPath();
        pen.arc(this.x(x), this.y(y), radius, 0, 2 * Math.PI);
        pen.fill();
      }
    });
  }

  /** A small flag at the top. */
  label(x, text) {
    this.#paint("text", (pen) => {
      pen.fillRect(this.x(x) - 8, this.top, 16, 16);
      this.text(text, this.x(x), this.top + 9, "page", "center");
    });
  }

  text(text, left, top, ink, align = "left") {
    Object.assign(this.pen, { fillStyle: colour(ink), textAlign: align }).fillText(text, left, top);
  }

  #stroke(path, ink, lineWidth, dashes = [], globalAlpha = 1) {
    this.#paint(ink, (pen) => {
      Object.assign(pen, { lineWidth, globalAlpha }).setLineDash(dashes);
      pen.stroke(path);
    });
  }

  #paint(ink, draw) {
    const { pen } = this;
    pen.save();
    pen.beginPath();
    pen.rect(this.left, this.top, this.width, this.height);
    pen.clip();
    pen.fillStyle = pen.strokeStyle = colour(ink);
    draw(pen);
    pen.restore();
  }
}
