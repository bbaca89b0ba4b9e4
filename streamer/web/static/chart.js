// A line with a band around it.

import { colour, freshCanvas } from "./dom.js";
import { plain, roundDown } from "./format.js";

// A steady beam should look steady: the axis spans at least this share of its middle.
const LEAST_SPAN = 0.2;

export class Chart {
  #canvas;
  #range = null;
  #data = { points: [], ticks: [] };

  constructor(canvas) {
    this.#canvas = canvas;
    new ResizeObserver(() => this.#draw()).observe(canvas);
  }

  // `points` are evenly spaced [value, low, high], or null in a gap. `ticks` are evenly spaced
  // labels. `nominal`, if given, is drawn as a dashed line. `blank` says why there are no points.
  show(data) {
    this.#data = data;
    this.#draw();
  }

  #fitRange() {
    const { points, nominal } = this.#data;
    const values = points.flatMap((point) => point ?? []);
    if (!values.length) return null;
    if (nominal) values.push(nominal);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const span = Math.max(high - low, (LEAST_SPAN * (low + high)) / 2) || 1;
    const old = this.#range;
    // An axis that moved with every update could not be read.
    if (old && low >= old[0] && high <= old[1] && span > (old[1] - old[0]) / 3) return old;
    return [Math.max(0, (low + high) / 2 - 0.65 * span), (low + high) / 2 + 0.65 * span];
  }

  #draw() {
    const { context, width, height } = freshCanvas(this.#canvas);
    const { fontSize, fontFamily } = getComputedStyle(this.#canvas);
    const em = 0.8 * parseFloat(fontSize);
    context.font = `${em}px ${fontFamily}`;
    context.fillStyle = colour("muted");
    context.textBaseline = "middle";
    this.#range = this.#fitRange();
    if (!this.#range) {
      context.textAlign = "center";
      context.fillText(this.#data.blank ?? "No beam estimate", width / 2, height / 2);
      return;
    }
    const [low, high] = this.#range;
    const box = { left: 3 * em, right: width - 1, top: em, bottom: height - 1.5 * em };
    const x = (share) => box.left + share * (box.right - box.left);
    const y = (value) => box.bottom - ((value - low) / (high - low)) * (box.bottom - box.top);
    const rule = (value, style, dashes = []) => {
      context.beginPath();
      context.moveTo(box.left, Math.round(y(value)) + 0.5);
      context.lineTo(box.right, Math.round(y(value)) + 0.5);
      context.setLineDash(dashes);
      context.strokeStyle = style;
      context.lineWidth = 1;
      context.stroke();
      context.setLineDash([]);
    };

    const step = roundDown((high - low) / 2);
    context.textAlign = "right";
    for (let i = Math.ceil(low / step); i * step <= high; i++) {
      rule(i * step, colour("line"));
      context.fillText(plain(i * step), box.left - em / 2, y(i * step));
    }
    const { ticks, nominal } = this.#data;
    ticks.forEach((label, i) => {
      context.textAlign = i === 0 ? "left" : i === ticks.length - 1 ? "right" : "center";
      context.fillText(label, x(i / (ticks.length - 1)), height - em / 2);
    });
    if (nominal) rule(nominal, colour("muted"), [4, 4]);
    this.#drawSeries(context, x, y);
  }

  #drawSeries(context, x, y) {
    const { points } = this.#data;
    const runs = [];
    points.forEach((point, i) => {
      if (!point) return;
      // A run starts one step early, so that a run of one has a width.
      if (!points[i - 1]) runs.push([[x(i / points.length), ...point.map(y)]]);
      runs.at(-1).push([x((i + 1) / points.length), ...point.map(y)]);
    });
    const path = (run, part) => run.forEach((point) => context.lineTo(point[0], point[part]));
    context.fillStyle = context.strokeStyle = colour("accent");
    context.lineJoin = context.lineCap = "round";
    context.lineWidth = 1.5;
    for (const run of runs) {
      context.beginPath();
      path(run, 2);
      path([...run].reverse(), 3);
      context.globalAlpha = 0.3;
      context.fill();
      context.globalAlpha = 1;
      context.beginPath();
      path(run, 1);
      context.stroke();
    }
  }
}
