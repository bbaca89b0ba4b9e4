// The black and white levels, in units of yield, and the histogram they are set on.

import { byId, colour, freshCanvas } from "./dom.js";
import { clamp } from "./format.js";

// Automatic contrast clips this share of the pixels at each end.
const CLIPPED = 0.005;
// The conventional image may be much brighter or darker; it is allowed to lose this share.
const CLIPPED_CONVENTIONAL = 0.1;
// The levels wait for a change of this share of their range, so that the image does not flicker.
const SLACK = 0.04;
const BINS = 72;
const NAMES = ["black", "white"];

const rounded = (value) => Number(value.toPrecision(3));

function range(sorted, clipped) {
  const skipped = Math.floor(clipped * sorted.length);
  return sorted.length ? [sorted[skipped], sorted.at(-1 - skipped)] : [];
}

export class Contrast {
  levels = [0, 1];
  #automatic = true;
  #sample = new Float32Array();
  #conventional = new Float32Array();
  #axis = [0, 1];

  constructor(changed) {
    NAMES.forEach((name, end) => {
      for (const input of [byId(name), byId(`${name}-slider`)]) {
        input.addEventListener("input", () => {
          const value = input.valueAsNumber;
          this.#set(end, input.type === "range" ? rounded(value) : value);
          changed();
        });
        input.addEventListener("blur", changed);
      }
    });
    byId("auto-contrast").addEventListener("click", () => {
      this.#automatic = !this.#automatic;
      this.follow(this.#sample, this.#conventional, 0);
      changed();
    });
  }

  // Takes a sorted sample of each image.
  follow(sample, conventional, slack = SLACK) {
    this.#sample = sample;
    this.#conventional = conventional;
    if (!sample.length && !conventional.length) return;
    const wanted = [...range(sample, CLIPPED), ...range(conventional, CLIPPED_CONVENTIONAL)];
    const [black, brightest] = [Math.min(...wanted), Math.max(...wanted)].map(rounded);
    const white = brightest > black ? brightest : black + 1;
    const moved = (a, b) => a.some((level, i) => Math.abs(level - b[i]) > slack * (b[1] - b[0]));
    const axis = [0, 1.3 * white];
    if (moved(axis, this.#axis)) this.#axis = axis;
    if (this.#automatic && moved([black, white], this.levels)) this.levels = [black, white];
  }

  draw() {
    byId("auto-contrast").setAttribute("aria-pressed", this.#automatic);
    const [min, max] = this.#axis;
    NAMES.forEach((name, end) => {
      const value = this.levels[end];
      Object.assign(byId(`${name}-slider`), { min, max, value });
      if (document.activeElement !== byId(name)) byId(name).value = value;
    });
    this.#drawHistogram();
  }

  #set(end, value) {
    this.#automatic = false;
    const levels = this.levels.map((level, i) => (i === end ? value : level));
    if (levels[0] < levels[1]) this.levels = levels;
  }

  #drawHistogram() {
    const { context, width, height } = freshCanvas(byId("histogram"));
    const [low, high] = this.#axis;
    const share = (value) => (value - low) / (high - low);
    const counts = new Uint32Array(BINS);
    for (const value of this.#sample) counts[Math.floor(BINS * share(value))]++;
    const ramp = height / 7;
    // The second tallest: a drop-out or a hole puts so much in one bin that the rest would vanish.
    const tallest = counts.slice().sort().at(-2) || 1;
    context.fillStyle = colour("muted");
    counts.forEach((count, bin) => {
      const bar = Math.sqrt(Math.min(count / tallest, 1)) * (height - 2 * ramp);
      context.fillRect((bin * width) / BINS, height - 1.3 * ramp - bar, width / BINS - 0.5, bar);
    });
    const [black, white] = this.levels.map((level) => width * clamp(share(level), -100, 100));
    const greys = context.createLinearGradient(black, 0, white, 0);
    greys.addColorStop(0, "#000");
    greys.addColorStop(1, "#fff");
    context.fillStyle = greys;
    context.fillRect(0, height - ramp, width, ramp);
  }
}
