// A cleared canvas with axes, for one drawing of a chart.

import { colour, freshCanvas } from "./dom.js";
import { plain, roundDown } from "./format.js";

export class Plot {
  #width;
  #height;
  #box;
  #range;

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

  // Rules across `range` with their values, and the evenly spaced labels `ticks` below.
  axes(range, ticks) {
    const { context, em } = this;
    const [low, high] = (this.#range = range);
    const step = roundDown((high - low) / 2);
    const first = Math.ceil(low / step);
    const length = Math.floor(high / step) - first + 1;
    const values = Array.from({ length }, (_, i) => (first + i) * step);
    const widths = values.map((value) => context.measureText(plain(value)).width + em / 2);
    const left = Math.max(3 * em, ...widths);
    this.#box = { left, right: this.#width - 1, top: em, bottom: this.#height - 1.5 * em };
    context.textAlign = "right";
    for (const value of values) {
      this.rule(value, colour("line"));
      context.fillText(plain(value), left - em / 2, this.y(value));
    }
    ticks.forEach((label, i) => {
      context.textAlign = i === 0 ? "left" : i === ticks.length - 1 ? "right" : "center";
      context.fillText(label, this.x(i / (ticks.length - 1)), this.#height - em / 2);
    });
  }

  x = (share) => this.#box.left + share * (this.#box.right - this.#box.left);

  y = (value) => {
    const [[low, high], { top, bottom }] = [this.#range, this.#box];
    return bottom - ((value - low) / (high - low)) * (bottom - top);
  };

  rule(value, style, dashes = []) {
    const { context } = this;
    context.beginPath();
    context.moveTo(this.#box.left, Math.round(this.y(value)) + 0.5);
    context.lineTo(this.#box.right, Math.round(this.y(value)) + 0.5);
    context.setLineDash(dashes);
    context.strokeStyle = style;
    context.lineWidth = 1;
    context.stroke();
    context.setLineDash([]);
  }
}
