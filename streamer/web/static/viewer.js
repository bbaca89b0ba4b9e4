// The two images and everything that acts on them.

import { Choice } from "./choice.js";
import { Contrast } from "./contrast.js";
import { byId, fillList, setText } from "./dom.js";
import { errorBar, number, UNKNOWN } from "./format.js";
import { attachGestures, ZOOM_STEP } from "./gestures.js";
import { Pane } from "./pane.js";
import { Viewport } from "./viewport.js";

const CONTRAST_MS = 250;
const STACK_FROM = 1.2;

export class Viewer {
  #viewport = new Viewport();
  #conventional = new Pane(byId("conventional"), this.#viewport);
  #estimate = new Pane(byId("estimate"), this.#viewport);
  #panes = [this.#conventional, this.#estimate];
  #contrast = new Contrast(() => this.#redraw());
  #choice;
  #wantsData;
  #scan = null;
  #dose = null;
  #pointer = null;
  #probe = null;
  #noBeam = false;
  #sampled = { id: 0, stamp: 0, time: 0 };
  #drawing = false;

  // `wantsData` is called when the user has asked for something that the service must send.
  constructor(wantsData) {
    this.#wantsData = wantsData;
    const changed = () => {
      wantsData();
      this.#redraw();
    };
    this.#choice = new Choice(changed);
    for (const { canvas } of this.#panes) {
      attachGestures(canvas, this.#viewport, (pointer) => {
        this.#pointer = pointer;
        changed();
      });
    }
    for (const [id, factor] of [["in", ZOOM_STEP], ["out", 1 / ZOOM_STEP], ["fit", 0]]) {
      byId(`zoom-${id}`).addEventListener("click", () => {
        if (factor) this.#viewport.zoom(factor);
        else this.#viewport.fit();
        changed();
      });
    }
    const { canvas } = this.#estimate;
    new ResizeObserver(() => {
      this.#viewport.setScreen(canvas.clientWidth, canvas.clientHeight);
      this.#redraw();
    }).observe(canvas);
    new ResizeObserver(() => this.#arrange()).observe(byId("panes"));
  }

  request() {
    const request = { estimator: this.#choice.estimator, kind: this.#choice.kind };
    if (!this.#scan || document.hidden) return request;
    const windows = [
      ...this.#conventional.request("conventional"),
      ...this.#estimate.request(this.#choice.layer),
    ];
    return { ...request, key: this.#scan.key, windows, probe: this.#cursor };
  }

  update({ estimators, scan, windows, pixels, probe, health }) {
    this.#choice.offer(estimators);
    if (scan?.key !== this.#scan?.key) {
      for (const pane of this.#panes) pane.clear();
      if (scan) this.#viewport.setFrame(scan.columns, scan.rows);
      this.#arrange();
      this.#dose = null;
      this.#wantsData();
    }
    const before = JSON.stringify([this.#scan, this.#probe]);
    this.#scan = scan;
    if (health) this.#noBeam = Boolean(health.beam?.no_figure);
    this.#probe = probe && this.#noBeam ? { ...probe, lam: null } : probe;
    // A learned dose moves all the time, and each move shades the whole conventional image again.
    if (!(Math.abs(scan?.dose / this.#dose - 1) < 0.005)) this.#dose = scan?.dose ?? null;
    const changes = [
      ...this.#panes.map((pane) => pane.receive(windows, pixels)),
      this.#followContrast(),
      pixels.length > 0,
      before !== JSON.stringify([scan, this.#probe]),
    ];
    if (changes.includes(true)) this.#redraw();
  }

  // One image above the other, where that shows them clearly larger than side by side.
  #arrange() {
    const panes = byId("panes");
    const { clientWidth: width, clientHeight: height } = panes;
    const { columns, rows } = this.#viewport;
    const scale = (across, down) => Math.min(width / across / columns, height / down / rows);
    panes.classList.toggle("stacked", scale(1, 2) > STACK_FROM * scale(2, 1));
  }

  get #cursor() {
    return this.#scan && this.#pointer && this.#viewport.pixelAt(...this.#pointer);
  }

  #followContrast() {
    const [overview] = this.#estimate.tiles;
    if (!overview) return false;
    const [conventional] = this.#conventional.tiles;
    const [stamp, time] = [overview.stamp + conventional.stamp, performance.now()];
    const last = this.#sampled;
    const due = stamp !== last.stamp && time - last.time > CONTRAST_MS;
    if (overview.id === last.id && !due) return false;
    this.#sampled = { id: overview.id, stamp, time };
    const electrons = conventional.sample();
    this.#contrast.follow(overview.sample(), electrons.map((value) => value / (this.#dose ?? 1)));
    return true;
  }

  #redraw() {
    if (this.#drawing) return;
    this.#drawing = true;
    requestAnimationFrame(() => {
      this.#drawing = false;
      this.#draw();
    });
  }

  #draw() {
    const scan = this.#scan;
    const { levels } = this.#contrast;
    // The conventional layer holds electrons per visit; in yield, both panes share one grey scale.
    const electrons = levels.map((level) => level * (this.#dose ?? 1));
    this.#conventional.draw(scan, electrons, this.#cursor);
    this.#estimate.draw(scan, levels, this.#cursor);
    this.#contrast.draw();
    this.#showProbe();
    byId("legend").hidden = !this.#panes.some(({ tiles }) => tiles.some((tile) => tile.hasMissing));
    byId("panes").classList.toggle("zoomed", this.#viewport.zoomed);
    byId("empty").hidden = Boolean(scan);
    const percent = Math.round((100 * this.#viewport.scale) / scan?.reduction);
    setText(byId("zoom"), scan ? `${percent} %` : UNKNOWN);
    const { estimator, kind, layer } = this.#choice;
    const refusal = scan?.unavailable[estimator];
    setText(byId("notice"), refusal ? `${estimator} cannot run on this scan: ${refusal}` : "");
    const download = byId("download");
    const query = new URLSearchParams({ estimator, kind });
    if (scan?.layers[layer]) download.href = `frame.tif?${query}`;
    else download.removeAttribute("href");
  }

  #showProbe() {
    const probe = (this.#cursor && this.#probe) || {};
    const note = probe.eta_sd ? ` ${errorBar(probe.eta_sd, probe.eta)}` : "";
    fillList(byId("cursor"), [
      { label: "Column, row", value: "x" in probe ? `${probe.x}, ${probe.y}` : UNKNOWN },
      { label: "Conventional", value: number(probe.conventional) },
      { label: "Yield η", value: number(probe.eta), note },
      { label: "Particles λ", value: number(probe.lam) },
    ]);
  }
}
