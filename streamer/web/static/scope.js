// An analogue detector's signal: a stretch of the trace with the pulses found, and their heights.

import { byId, colour, setText } from "./dom.js";
import { count, plain, si } from "./format.js";
import { Plot } from "./plot.js";

// The trace's axis spans at least this many electron heights, so that noise looks like noise.
const LEAST_SPAN = 4;

export class Scope {
  #trace = byId("waveform");
  #heights = byId("heights");
  #range = null;
  #data = null;
  #source = null;

  constructor() {
    const observer = new ResizeObserver(() => this.#draw());
    for (const canvas of [this.#trace, this.#heights]) observer.observe(canvas);
  }

  // `source` is that of the health report's detector: null for counts.
  show(data, source) {
    [this.#data, this.#source] = [data, source];
    byId("scope").hidden = !source;
    const raw = data && !data.in_electrons;
    byId("pulse-key").hidden = raw;
    setText(byId("waveform-unit"), raw ? "as digitised" : "in electrons");
    setText(byId("heights-unit"), data?.heights ? `of ${count(data.heights.pulses)} pulses` : "");
    this.#draw();
  }

  #draw() {
    if (!this.#source) return;
    const waiting = this.#source === "learning" ? "Learning the detector" : "Waiting for samples";
    const [trace, heights] = [this.#trace, this.#heights].map((canvas) => new Plot(canvas));
    const values = this.#data?.trace.filter((value) => value !== null) ?? [];
    if (values.length) this.#drawTrace(trace, values);
    else trace.say(this.#data ? "The samples are not numbers" : waiting);
    if (this.#data?.heights) drawHeights(heights, this.#data.heights);
    else heights.say(this.#data ? "No pulses found" : waiting);
  }

  #fitRange(values) {
    const { pulses, in_electrons: inElectrons } = this.#data;
    const all = inElectrons ? [...values, ...pulses.map((pulse) => pulse[1]), 0] : values;
    const [low, high] = [Math.min(...all), Math.max(...all)];
    const span = Math.max(high - low, inElectrons ? LEAST_SPAN : 0) || 1;
    const old = this.#range;
    // An axis that moved with every update could not be read.
    if (old && low >= old[0] && high <= old[1] && span > (old[1] - old[0]) / 3) return old;
    return [low - 0.08 * span, low + 1.15 * span];
  }

  #drawTrace(plot, values) {
    const { trace, pulses, seconds } = this.#data;
    this.#range = this.#fitRange(values);
    plot.axes(this.#range, ["0", si(seconds / 2, "s"), si(seconds, "s")]);
    const { context } = plot;
    const x = (place) => plot.x(place / trace.length);
    context.strokeStyle = context.fillStyle = colour("pulse");
    for (const [place, height] of pulses) {
      context.globalAlpha = 0.45;
      context.fillRect(x(place) - 0.5, plot.y(height), 1, plot.y(0) - plot.y(height));
      context.globalAlpha = 1;
      context.beginPath();
      context.arc(x(place), plot.y(height), plot.em / 5, 0, 2 * Math.PI);
      context.fill();
    }
    context.beginPath();
    trace.forEach((value, i) => {
      if (value !== null) context[trace[i - 1] == null ? "moveTo" : "lineTo"](x(i), plot.y(value));
    });
    context.strokeStyle = colour("accent");
    context.lineJoin = "round";
    context.lineWidth = 1.25;
    context.stroke();
  }
}

function drawHeights(plot, { counts, reach }) {
  const ticks = ["0", plain(reach / 2), `${plain(reach)} electrons`];
  plot.axes([0, 1.05 * Math.max(...counts, 4)], ticks);
  plot.context.fillStyle = colour("pulse");
  counts.forEach((pulses, i) => {
    const [left, right] = [i, i + 1].map((edge) => plot.x(edge / counts.length));
    plot.context.fillRect(left, plot.y(pulses), right - left - 1, plot.y(0) - plot.y(pulses));
  });
}
