// A cleared canvas with axes, for one drawing of a chart.

import { colour, freshCanvas } from "./dom.js";
import { clamp, plain, roundDown } from "./format.js";

const signedPlain = (value) => plain(value).replace("-", "−");

export class Plot {
  #width;
  #height;
  #box;
  #range;
  #labels = [];

  constructor(canvas) {
    ({ context: this.context, width: this.#width, height: this.#height } = freshCanvas(canvas));
    const { fontSize, fontFamily } = getComputedStyle(canvas);
    this.em = 0.8 * parseFloat(fontSize);
    this.context.font = `${this.em}px ${fontFamily}`;
    this.context.fillStyle = colour("muted");
    this.context.textBaseline = "middle";
  }

  // In place of a chart.
  say(text) {
    this.context.textAlign = "center";
    this.context.fillText(text, this.#width / 2, this.#height / 2);
  }

  // Round values within a range, each with its label.
  static steps([low, high]) {
    const step = roundDown((high - low) / 2);
    const first = Math.ceil(low / step);
    const length = Math.floor(high / step) - first + 1;
    return Array.from({ length }, (_, i) => (first + i) * step).map((at) => [at, signedPlain(at)]);
  }

  // Rules across `range` with their values, and the evenly spaced labels `ticks` below.
  axes(range, ticks) {
    const across = ticks.map((label, i) => [i / (ticks.length - 1), label]);
    this.grid(range, Plot.steps(range), across);
  }

  // `rules` are [value, label] within `range`. `ticks` are [share of the width, label].
  grid(range, rules, ticks) {
    const { context, em } = this;
    this.#range = range;
    const widths = rules.map(([, label]) => context.measureText(label).width + em / 2);
    const left = Math.max(3 * em, ...widths);
    this.#box = { left, right: this.#width - 1, top: em, bottom: this.#height - 1.5 * em };
    context.textAlign = "right";
    for (const [value, label] of rules) {
      this.rule(value, colour("line"));
      context.fillText(label, left - em / 2, this.y(value));
    }
    context.textAlign = "center";
    for (const [share, label] of ticks) {
      const [x, { top, bottom }] = [this.x(share), this.#box];
      if (share > 0 && share < 1) this.line([[x, top], [x, bottom]], colour("line"), [], 1);
      context.fillText(label, this.#inside(x, label), this.#height - em / 2);
    }
  }

  // Where a label's middle must be for all of it to lie within the chart.
  #inside(x, text) {
    const half = this.context.measureText(text).width / 2;
    return clamp(x, this.#box.left + half, this.#box.right - half);
  }

  x = (share) => this.#box.left + share * (this.#box.right - this.#box.left);

  y = (value) => {
    const [[low, high], { top, bottom }] = [this.#range, this.#box];
    return bottom - ((value - low) / (high - low)) * (bottom - top);
  };

  rule(value, style, dashes = []) {
    const y = Math.round(this.y(value)) + 0.5;
    this.line([[this.#box.left, y], [this.#box.right, y]], style, dashes, 1);
  }

  // This and the next two take places as [x, y] on the canvas.
  line(places, style, dashes = [], width = 1.5) {
    const { context } = this;
    context.beginPath();
    for (const place of places) context.lineTo(...place);
    context.setLineDash(dashes);
    context.strokeStyle = style;
    context.lineWidth = width;
    context.lineJoin = "round";
    context.stroke();
    context.setLineDash([]);
  }

  dot(place, style) {
    const { context } = this;
    context.beginPath();
    context.arc(...place, this.em / 4, 0, 2 * Math.PI);
    context.fillStyle = style;
    context.fill();
  }

  // Above a place, unless it would cover an earlier label.
  label([x, y], text, style) {
    const { context, em } = this;
    const added = { x: this.#inside(x, text), y: y - em, width: context.measureText(text).width };
    const covers = (old) =>
      Math.abs(old.y - added.y) < em && Math.abs(old.x - added.x) < (old.width + added.width) / 2;
    if (this.#labels.some(covers)) return;
    this.#labels.push(added);
    context.fillStyle = style;
    context.textAlign = "center";
    context.fillText(text, added.x, added.y);
  }
}
