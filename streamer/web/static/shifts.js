// The specimen's shift, frame by frame.

import { byId, colour } from "./dom.js";
import { count, roundDown } from "./format.js";
import { Plot } from "./plot.js";

// A still specimen should look still: the axis spans at least so many pixels.
const LEAST_SPAN = 2;
const MOST_DOTS = 48;
const Z_95 = 1.96;
const SERIES = { dy: "accent", dx: "second" };

function limits(shift, name) {
  const margin = Z_95 * (shift[`${name}_sd`] ?? 0);
  return [shift[name] - margin, shift[name] + margin];
}

function draw(plot, shifts) {
  const [first, last] = [shifts[0].frame, shifts.at(-1).frame];
  const share = (frame) => (frame - first + 0.5) / (last - first + 1);
  const step = Math.max(roundDown((last - first + 1) / 2.5), 1);
  const frames = Array.from({ length: 8 }, (_, i) => (Math.ceil(first / step) + i) * step);
  const values = shifts.flatMap((shift) => [...limits(shift, "dy"), ...limits(shift, "dx")]);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const half = 0.58 * Math.max(high - low, LEAST_SPAN);
  const range = [(low + high) / 2 - half, (low + high) / 2 + half];
  const ticks = frames.filter((frame) => frame <= last).map((at) => [share(at), count(at)]);
  plot.grid(range, Plot.steps(range), ticks);
  shifts.forEach((shift, i) => {
    const before = shifts[i - 1];
    const x = plot.x(share(shift.frame));
    const jumped = before && before.field !== shift.field;
    if (jumped) {
      const between = (x + plot.x(share(before.frame))) / 2;
      plot.line(range.map((end) => [between, plot.y(end)]), colour("muted"), [4, 4]);
      plot.label([between, plot.y(range[1]) + 1.3 * plot.em], "another field", colour("text"));
    }
    for (const [name, ink] of Object.entries(SERIES)) {
      const [place, measured] = [[x, plot.y(shift[name])], shift[`${name}_sd`] != null];
      if (before && !jumped) {
        const from = [plot.x(share(before.frame)), plot.y(before[name])];
        plot.line([from, place], colour(ink), measured ? [] : [1, 4]);
      }
      if (!measured) continue;
      plot.line(limits(shift, name).map((end) => [x, plot.y(end)]), `${colour(ink)}80`);
      if (shifts.length <= MOST_DOTS) plot.dot(place, colour(ink));
    }
  });
}

export class Shifts {
  #canvas = byId("shifts");
  #shifts = [];
  #blank = "";

  constructor() {
    new ResizeObserver(() => this.#draw()).observe(this.#canvas);
  }

  // `blank` says why there are no shifts, if there are none.
  show(shifts, blank) {
    [this.#shifts, this.#blank] = [shifts, blank];
    this.#draw();
  }

  #draw() {
    const plot = new Plot(this.#canvas);
    if (this.#shifts.length > 1) draw(plot, this.#shifts);
    else plot.say(this.#blank);
  }
}
