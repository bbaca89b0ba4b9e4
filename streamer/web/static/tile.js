// The browser's copy of a window on one layer: its values, and those values as greys.

const MISSED = [124, 62, 168];
// Enough pixels for steady percentiles. A prime, so that no column is favoured.
const SAMPLES = 20011;

let tilesMade = 0;

export class Tile {
  id = ++tilesMade;
  stamp = 0;
  #values;
  #received = new Set();
  #stale = new Set();
  #incomplete = new Set();
  #levels = "";
  #image;
  #canvas = document.createElement("canvas");

  // `window` is {x, y, columns, rows, step}, in the pixels that the service keeps.
  constructor(layer, window) {
    this.layer = layer;
    this.window = window;
    this.#values = new Float32Array(window.columns * window.rows).fill(NaN);
    this.#image = new ImageData(window.columns, window.rows);
    this.#canvas.width = window.columns;
    this.#canvas.height = window.rows;
  }

  shows(layer, window) {
    return layer === this.layer && JSON.stringify(window) === JSON.stringify(this.window);
  }

  request() {
    return { id: this.id, layer: this.layer, since: this.stamp, ...this.window };
  }

  receive({ rows, offset, stamp }, pixels) {
    const { columns } = this.window;
    rows.forEach((row, i) => {
      const start = offset + i * columns;
      this.#values.set(pixels.subarray(start, start + columns), row * columns);
      this.#received.add(row);
      this.#stale.add(row);
    });
    this.stamp = stamp;
  }

  get hasMissing() {
    return this.#incomplete.size > 0;
  }

  // A sorted sample of the values that are known.
  sample() {
    const { columns } = this.window;
    const rows = [...this.#received];
    const size = rows.length * columns;
    const sample = new Float32Array(Math.min(size, SAMPLES));
    for (let i = 0; i < sample.length; i++) {
      const at = Math.floor((i * size) / sample.length);
      sample[i] = this.#values[rows[Math.floor(at / columns)] * columns + (at % columns)];
    }
    return sample.filter(Number.isFinite).sort();
  }

  // The tile as a canvas, transparent where no row has come. Only what changed is shaded again.
  picture(black, white) {
    const levels = `${black} ${white}`;
    const rows = levels === this.#levels ? this.#stale : this.#received;
    for (const row of rows) this.#shade(row, black, 255 / (white - black));
    if (rows.size) this.#canvas.getContext("2d").putImageData(this.#image, 0, 0);
    this.#levels = levels;
    this.#stale.clear();
    return this.#canvas;
  }

  #shade(row, black, gain) {
    const { columns } = this.window;
    const rgba = this.#image.data;
    let missing = false;
    for (let i = row * columns; i < (row + 1) * columns; i++) {
      const value = this.#values[i];
      if (Number.isNaN(value)) {
        rgba.set(MISSED, 4 * i);
        missing = true;
      } else {
        rgba[4 * i] = rgba[4 * i + 1] = rgba[4 * i + 2] = (value - black) * gain;
      }
      rgba[4 * i + 3] = 255;
    }
    if (missing) this.#incomplete.add(row);
    else this.#incomplete.delete(row);
  }
}
