// One of the two images, with its scan line, cursor and scale bar.

import { colour, freshCanvas, setText } from "./dom.js";
import { plain, roundDown, si } from "./format.js";
import { Tile } from "./tile.js";

// Below this scale, square pixels of unequal size would look like the stripes we remove.
const SHARP_FROM = 3;
const SCALE_BAR_MARGIN = 10;

const onScreenPixel = (at) => Math.round(at * devicePixelRatio) / devicePixelRatio;

export class Pane {
  tiles = [];
  #asked = [];
  #viewport;
  #scaleBar;

  constructor(figure, viewport) {
    this.canvas = figure.querySelector("canvas");
    this.#scaleBar = figure.querySelector(".scale");
    this.#viewport = viewport;
  }

  // Asks for a layer at the viewport's present windows, keeping the tiles that still apply.
  request(layer) {
    this.#asked = this.#viewport.windows().map((window) => {
      return this.tiles.find((tile) => tile.shows(layer, window)) ?? new Tile(layer, window);
    });
    return this.#asked.map((tile) => tile.request());
  }

  // The old tiles stay up until now, so that the image does not blink. True if they changed.
  receive(windows, pixels) {
    const changed = this.#asked.some((tile) => !this.tiles.includes(tile));
    this.tiles = this.#asked;
    for (const changes of windows) {
      this.tiles.find(({ id }) => id === changes.id)?.receive(changes, pixels);
    }
    return changed;
  }

  clear() {
    this.tiles = this.#asked = [];
  }

  draw(scan, [black, white], cursor) {
    const { context } = freshCanvas(this.canvas);
    this.#scaleBar.hidden = !scan;
    if (!scan) return;
    const viewport = this.#viewport;
    const [left, top] = viewport.toScreen(0, 0);
    const [right, bottom] = viewport.toScreen(viewport.columns, viewport.rows);
    context.strokeStyle = colour("line");
    context.lineWidth = 1;
    context.strokeRect(left - 0.5, top - 0.5, right - left + 1, bottom - top + 1);
    context.save();
    context.beginPath();
    context.rect(left, top, right - left, bottom - top);
    context.clip();
    context.fillStyle = colour("page");
    context.fill();
    context.imageSmoothingQuality = "medium";
    for (const tile of this.tiles) {
      const { x, y, columns, rows, step } = tile.window;
      const size = step * viewport.scale;
      context.imageSmoothingEnabled = size < SHARP_FROM;
      const corner = viewport.toScreen(x, y).map(onScreenPixel);
      context.drawImage(tile.picture(black, white), ...corner, columns * size, rows * size);
    }
    const row = scan.layers[this.tiles[0]?.layer]?.row;
    if (row < viewport.rows) {
      context.fillStyle = colour(scan.ended ? "muted" : "accent");
      context.fillRect(0, viewport.toScreen(0, row)[1], viewport.width, 1.5);
    }
    if (cursor) this.#drawCursor(context, cursor);
    context.restore();
    this.#placeScaleBar(scan, Math.max(left, 0), Math.max(viewport.height - bottom, 0));
  }

  #drawCursor(context, [x, y]) {
    const [left, top] = this.#viewport.toScreen(x + 0.5, y + 0.5);
    const size = Math.max(this.#viewport.scale, 10);
    context.strokeStyle = colour("accent");
    context.lineWidth = 1.5;
    context.strokeRect(left - size / 2, top - size / 2, size, size);
  }

  #placeScaleBar({ pixel_size_m: metres, reduction }, left, bottom) {
    const perScreenPixel = ((metres ?? 1) * reduction) / this.#viewport.scale;
    const length = roundDown((perScreenPixel * this.#viewport.width) / 4);
    const label = metres ? si(length, "m", { digits: plain }) : `${plain(length)} px`;
    setText(this.#scaleBar.querySelector("span"), label);
    this.#scaleBar.querySelector("i").style.width = `${length / perScreenPixel}px`;
    this.#scaleBar.style.left = `${left + SCALE_BAR_MARGIN}px`;
    this.#scaleBar.style.bottom = `${bottom + SCALE_BAR_MARGIN}px`;
  }
}
