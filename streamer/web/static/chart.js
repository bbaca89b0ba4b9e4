// A line with a band around it.

import { colour } from "./dom.js";
import { Plot } from "./plot.js";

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
    const plot = new Plot(this.#canvas);
    const { ticks, nominal, blank } = this.#data;
    this.#range = this.#fitRange();
    if (!this.#range) return plot.say(blank ?? "No beam estimate");
    plot.axes(this.#range, ticks);
    if (nominal) plot.rule(nominal, colour("muted"), [4, 4]);
    this.#drawSeries(plot);
  }

  #drawSeries({ context, x, y }) {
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
