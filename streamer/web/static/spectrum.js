// The beam's spectrum and Allan deviation over their floor, and what stands out in them.

import { byId, colour, fillTexts, setText } from "./dom.js";
import { plain, si } from "./format.js";
import { Plot } from "./plot.js";

const RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹";
const MOST_TICKS = 6;

function powerOfTen(value) {
  const [factor, power] = value.toExponential(0).split("e");
  const raised = String(Number(power)).replace("-", "⁻").replace(/\d/g, (digit) => RAISED[digit]);
  return `${factor === "1" ? "" : `${factor}×`}10${raised}`;
}

// A logarithmic axis around `values`, with `headroom` of its length added at the top.
function decades(values, label, headroom = 0) {
  const powers = values.filter((value) => value > 0).map(Math.log10);
  const low = Math.min(...powers) - 0.15;
  const span = (Math.max(...powers) + 0.15 - low) * (1 + headroom);
  const share = (value) => (Math.log10(value) - low) / span;
  const every = Math.ceil(span / MOST_TICKS);
  const ticks = [];
  for (let power = every * Math.floor(low / every); power <= low + span; power += every) {
    for (const factor of span < 1.7 ? [1, 2, 5] : [1]) {
      const value = factor * 10 ** power;
      if (share(value) >= 0 && share(value) <= 1) ticks.push([share(value), label(value)]);
    }
  }
  return { share, ticks };
}

function drawCurves(plot, [at, unit], values, floor, y) {
  const x = decades(at, (value) => si(value, unit, { digits: plain }));
  plot.grid([0, 1], y.ticks, x.ticks);
  const place = (value, i) => [plot.x(x.share(at[i])), plot.y(y.share(value))];
  plot.line(floor.map(place), colour("muted"), [4, 4]);
  plot.line(values.map(place), colour("accent"));
  return x;
}

function drawDensity(plot, { frequency_hz: hertz, density, floor, features }) {
  const lines = features.filter((feature) => feature.frequency_hz != null);
  const y = decades([...density, ...floor], powerOfTen, lines.length ? 0.15 : 0);
  const x = drawCurves(plot, [hertz, "Hz"], density, floor, y);
  for (const { frequency_hz: at } of lines) {
    // A line lies between two points of the curve, and is marked at the higher.
    const after = hertz.filter((each) => each < at).length;
    const peak = Math.max(...density.slice(Math.max(after - 1, 0), after + 1));
    const place = [plot.x(x.share(at)), plot.y(y.share(peak))];
    plot.dot(place, colour("found"));
    plot.label(place, si(at, "Hz"), colour("found"));
  }
}

function drawAllan(plot, { tau_s: tau, allan, allan_floor: floor }) {
  const y = decades([...allan, ...floor], (share) => `${plain(100 * share)} %`);
  drawCurves(plot, [tau, "s"], allan, floor, y);
}

export class Spectrum {
  #canvases = [byId("density"), byId("allan")];
  #data = null;

  constructor() {
    const observer = new ResizeObserver(() => this.#draw());
    for (const canvas of this.#canvases) observer.observe(canvas);
  }

  show(data) {
    this.#data = data;
    const texts = data?.features.map(({ text }) => text) ?? [];
    fillTexts(byId("findings"), data && !texts.length ? [data.summary] : texts);
    byId("findings").classList.toggle("found", texts.length > 0);
    const basis = data?.duration_s && !data.unavailable && [
      `From ${si(data.duration_s, "s")} of scanning,`,
      `with the beam measured in ${Math.round(100 * data.measured_share)} % of that time.`,
    ];
    setText(byId("basis"), basis ? [...basis, ...data.caveats].join(" ") : "");
    this.#draw();
  }

  #draw() {
    const [density, allan] = this.#canvases.map((canvas) => new Plot(canvas));
    for (const proviso of document.querySelectorAll(".untimed")) {
      proviso.hidden = !this.#data?.density.length || this.#data.timed;
    }
    if (this.#data?.density.length > 1) drawDensity(density, this.#data);
    else density.say("No spectrum");
    if (this.#data?.allan.length > 1) drawAllan(allan, this.#data);
    else allan.say("No Allan deviation");
  }
}
