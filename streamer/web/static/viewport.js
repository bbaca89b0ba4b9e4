// The part of the frame on screen, shared by both panes so that they can be compared.

import { clamp } from "./format.js";

// The whole frame is fetched at no more than this many pixels a side; zooming in fetches the rest.
const OVERVIEW = 1024;
// Detail is fetched on a grid of this many samples, so that a small pan needs nothing new.
const DETAIL_GRID = 128;
// The service refuses windows of more than 4,096 samples a side.
const DETAIL_LIMIT = 4096 - 2 * DETAIL_GRID;
const MAX_SCALE = 64;
// A scale just above 1 or 2 beats against the screen's pixels and weaves a pattern into the noise.
// The whole frame gives up this share of its size to avoid that.
const SNAP = 0.12;

export class Viewport {
  columns = 1;
  rows = 1;
  width = 1;
  height = 1;
  #zoom = 1;
  #x = 0.5;
  #y = 0.5;

  setFrame(columns, rows) {
    if (columns === this.columns && rows === this.rows) return;
    Object.assign(this, { columns, rows });
    this.fit();
  }

  setScreen(width, height) {
    this.width = Math.max(width, 1);
    this.height = Math.max(height, 1);
    this.pan(0, 0);
  }

  // Screen pixels per image pixel.
  get scale() {
    const fit = Math.min(this.width / this.columns, this.height / this.rows) * devicePixelRatio;
    const snaps = fit < 3 && Math.floor(fit) >= (1 - SNAP) * fit;
    return (this.#zoom * (snaps ? Math.floor(fit) : fit)) / devicePixelRatio;
  }

  get zoomed() {
    return this.#zoom > 1;
  }

  toScreen(x, y) {
    const { scale } = this;
    return [this.width / 2 + (x - this.#x) * scale, this.height / 2 + (y - this.#y) * scale];
  }

  toImage(left, top) {
    const { scale } = this;
    return [this.#x + (left - this.width / 2) / scale, this.#y + (top - this.height / 2) / scale];
  }

  pixelAt(left, top) {
    const [x, y] = this.toImage(left, top).map(Math.floor);
    return x >= 0 && x < this.columns && y >= 0 && y < this.rows ? [x, y] : null;
  }

  fit() {
    this.#zoom = 1;
    this.pan(0, 0);
  }

  // The image point at (left, top) stays where it is.
  zoom(factor, left = this.width / 2, top = this.height / 2) {
    const point = this.toImage(left, top);
    this.#zoom = Math.max(1, this.#zoom * Math.min(factor, MAX_SCALE / this.scale));
    const [movedLeft, movedTop] = this.toScreen(...point);
    this.pan(left - movedLeft, top - movedTop);
  }

  pan(right, down) {
    const { scale } = this;
    const within = (centre, size, screen) => {
      const margin = Math.min(size, screen / scale) / 2;
      return clamp(centre, margin, size - margin);
    };
    this.#x = within(this.#x - right / scale, this.columns, this.width);
    this.#y = within(this.#y - down / scale, this.rows, this.height);
  }

  // The windows to fetch: the whole frame, then what is on screen if that needs finer steps.
  windows() {
    const coarse = Math.ceil(Math.max(this.columns, this.rows) / OVERVIEW);
    const overview = this.#window([0, 0], [this.columns, this.rows], coarse);
    const across = Math.max(this.width, this.height) / this.scale;
    const fine = Math.max(Math.round(1 / this.scale), Math.ceil(across / DETAIL_LIMIT));
    if (fine >= coarse) return [overview];
    const grid = DETAIL_GRID * fine;
    const snap = (point, round) => point.map((at) => Math.max(0, grid * round(at / grid)));
    const start = snap(this.toImage(0, 0), Math.floor);
    const end = snap(this.toImage(this.width, this.height), Math.ceil);
    return [overview, this.#window(start, end, fine)];
  }

  #window([x, y], [right, bottom], step) {
    const columns = Math.ceil((Math.min(right, this.columns) - x) / step);
    const rows = Math.ceil((Math.min(bottom, this.rows) - y) / step);
    return { x, y, columns, rows, step };
  }
}
