// The health report: the state with its reason and advice, and the figures behind it.

import { byId, create, fillList, setText } from "./dom.js";
import { count, errorBar, number, percent, si, signed, signedPercent, UNKNOWN } from "./format.js";

// A sign as well as a colour, for those who cannot tell red from green.
export const SIGNS = { idle: "○", ok: "✓", warning: "▲", critical: "✕" };
const EVENTS_SHOWN = 3;
const NO_MEASUREMENT = ["not_counts", "saturated", "detector_mismatch", "noise_changed", "poor_fit"];

const NAMES = { ok: "OK", pile_up: "Pile-up", pick_up: "Pick-up", drop_out: "Drop-out" };

export const words = (state) =>
  NAMES[state] ?? state[0].toUpperCase() + state.slice(1).replaceAll("_", " ");

const amount = (total) => (total < 1e6 ? count(total) : si(total, ""));

const sum = (totals = {}) => Object.values(totals).reduce((a, b) => a + b, 0);

function age(seconds) {
  if (seconds == null) return UNKNOWN;
  if (seconds < 1) return "now";
  return seconds < 120 ? `${count(seconds)} s` : `${count(seconds / 60)} min`;
}

const holds = (conditions, ...states) => conditions.some(({ state }) => states.includes(state));

export function beamUnseen({ state, conditions = [], beam = {} }) {
  if (holds(conditions, "no_signal", "low_yield")) return "Too few counts to see the beam";
  return state !== "learning" && beam.no_figure ? "No beam figure" : "";
}

// What must be known about the estimated image while it is looked at.
function imageNote(state, conditions) {
  if (state === "learning") return "The image follows once the detector is ready";
  if (holds(conditions, ...NO_MEASUREMENT)) return "Not a measurement: see above";
  return holds(conditions, "no_beam_figure") ? "No beam figure: this image is conventional" : "";
}

export function showState({ state, severity, reason, advice, conditions = [] }) {
  document.body.dataset.severity = severity;
  document.title = `${words(state)} · beamtrack`;
  const others = conditions.map((other) => other.state).filter((other) => other !== state);
  setText(byId("state-sign"), SIGNS[severity]);
  setText(byId("state"), words(state));
  setText(byId("reason"), reason ?? "");
  setText(byId("advice"), advice ?? "");
  setText(byId("image-note"), imageNote(state, conditions));
  setText(byId("others"), others.length ? `also ${others.join(", ").replaceAll("_", " ")}` : "");
}

const figure = (label, value, more) => ({ label, value, ...more });

function headline({ mean, mean_sd: sd, mean_current_a: amperes, offset, dose, no_figure: why }) {
  const nominal = figure("From nominal", signedPercent(offset), {
    note: dose ? `dose ${number(dose)} a visit` : mean ? "no dose stated" : "",
  });
  if (why) return [figure("Mean current", UNKNOWN, { note: "no beam figure", hint: why }), nominal];
  if (!amperes) {
    const note = sd ? errorBar(sd, mean) : "";
    return [figure("Particles per visit", number(mean), { note }), nominal];
  }
  const note = sd ? si((amperes * sd) / mean, "A", { like: amperes, digits: errorBar }) : "";
  return [figure("Mean current", si(amperes, "A"), { note }), nominal];
}

// The change over the time in which it was measured. As a rate, a fall could pass 100 %.
// A healthy beam's drift is all noise, so it never stands without its error bar.
function drift({ drift_per_visit: slope, drift_per_visit_sd: sd, drift_visits: visits, drift_s }) {
  const more = { hint: "The steady change of the current since its last step", className: "wide" };
  if (slope == null) return figure("Drift", UNKNOWN, more);
  const ratio = Math.exp(slope * visits);
  const [change, error] = [100 * (ratio - 1), 100 * ratio * sd * visits];
  const decimals = error < 1 ? 1 : 0;
  const span = drift_s ? `${si(drift_s, "s")} of scanning` : `${count(visits)} visits`;
  const text = `${signed(change, decimals)} ± ${error.toFixed(decimals)} % in ${span}`;
  return figure("Drift", text, more);
}

function beamFigures(beam) {
  const { correlation_s: seconds, correlation_visits: visits } = beam;
  const figures = [
    figure("Mean λ", number(beam.mean), { hint: "Particles per visit" }),
    figure("Variation", percent(beam.variation)),
    figure("Correlation", seconds || !visits ? si(seconds, "s") : `${count(visits)} px`),
    figure("Drop-outs", count(beam.dropouts)),
    figure("Spikes", count(beam.spikes)),
    drift(beam),
  ];
  if (!beam.levels?.length) return figures;
  const shares = beam.occupancy.map((share) => count(100 * share));
  const levels = beam.levels.map((lam, i) => `${number(lam)} (${shares[i]} %)`);
  const jumps = beam.jumps_per_s
    ? `${number(beam.jumps_per_s)} a second`
    : `${number(1000 * beam.jumps_per_visit)} in 1,000 visits`;
  const wide = { className: "wide" };
  return [...figures, figure("Levels", levels.join(" · "), wide), figure("Jumps", jumps, wide)];
}

const trustFigures = (trust, beam) => [
  figure("Mean yield", number(beam.mean_eta)),
  figure("Misfit", signed(trust.misfit, 2), { hint: "0 when the counts fit the model" }),
  figure("Saturated", percent(trust.saturation), { hint: "Share of the non-zero samples" }),
  figure("Pile-up", number(trust.particles_per_sample), { hint: "Particles per sub-acquisition" }),
];

// Gain and width share a state, so only a figure that has moved by this share is marked.
const LEAST_CHANGE = 0.025;
const SOURCES = { file: "from its file", unresolved: "no single pulses" };

function detectorFigures(detector, beam, conditions) {
  const alarm = (state) => (holds(conditions, state) ? "alarm" : "");
  const against = detector.source === "learned" ? "what was learned" : "the detector file";
  const change = (label, ratio, state, isBound) => {
    const share = (ratio ?? NaN) - 1;
    const className = Math.abs(share) >= LEAST_CHANGE ? alarm(state) : "";
    const value = `${className && isBound ? "beyond " : ""}${signedPercent(share, 0)}`;
    return figure(label, value, { hint: `Against ${against}`, className });
  };
  const own = (label, value, hint, state) => figure(label, value, { hint, className: alarm(state) });
  const baseline = signed(detector.baseline, 2);
  return [
    figure("Mean yield", number(beam.mean_eta)),
    own("Pile-up", number(detector.particles_per_pulse, 2), "Particles in one pulse", "pile_up"),
    change("Gain", detector.gain, "detector_mismatch", detector.gain_is_bound),
    change("Pulse width", detector.width, "detector_mismatch"),
    change("Noise", detector.noise, "noise_changed"),
    own("Baseline", baseline, `Electron heights from ${against}`, "baseline_shifted"),
    own("Clipped", percent(detector.clipped), "Share of the samples in pulses", "saturated"),
    own("Blanked", percent(detector.blanked), "Share of the samples, as pick-up", "pick_up"),
  ];
}

function streamFigures(stream) {
  const alarm = (raised) => ({ className: raised ? "alarm" : "" });
  const loss = (label, total) => figure(label, amount(total), alarm(total));
  const backlog = stream.backlog_bytes / stream.backlog_budget_bytes;
  return [
    figure("Pixels", amount(stream.pixels)),
    loss("Missed", stream.missed),
    ...(stream.not_estimated ? [loss("Only recorded", stream.not_estimated)] : []),
    loss("Repeated", stream.repeated),
    loss("Rejected", sum(stream.rejected)),
    figure("Latency", si(stream.latency_s, "s")),
    figure("Backlog", percent(backlog), { hint: "Share of its budget", ...alarm(stream.shedding) }),
    figure("Last block", age(stream.last_block_age_s)),
    figure("Recorder", stream.recorder ?? UNKNOWN, alarm(stream.recorder === "failed")),
  ];
}

const eventFigures = (events) =>
  events.slice(0, EVENTS_SHOWN).map(({ state, reason, time_s }) => ({
    label: words(state),
    value: new Date(1000 * time_s).toLocaleTimeString("en-GB"),
    className: "wide",
    hint: reason,
  }));

// `more` has further figures, on the `beam` and the `specimen`.
export function showFigures(report, more) {
  const { beam = {}, trust = {}, detector = {}, stream = {}, events = [], conditions = [] } = report;
  const source = SOURCES[detector.source] ?? detector.source;
  const signal = source
    ? { [`Detector, ${source}`]: detectorFigures(detector, beam, conditions) }
    : { Counts: trustFigures(trust, beam) };
  fillList(byId("headline"), headline(beam));
  byId("paused").hidden = !stream.shedding;
  const groups = {
    Beam: [...beamFigures(beam), ...more.beam],
    Specimen: more.specimen,
    ...signal,
    Stream: streamFigures(stream),
    "Latest warnings": eventFigures(events),
  };
  Object.entries(groups).forEach(([title, figures], i) => {
    let section = byId("figures").children[i];
    if (!section) {
      section = create("section", byId("figures"));
      create("h2", section);
      create("dl", section);
    }
    setText(section.firstChild, title);
    section.hidden = !figures.length;
    fillList(section.lastChild, figures);
  });
}
