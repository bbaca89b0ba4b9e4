// The health report: the state with its reason and advice, and the figures behind it.

import { byId, create, fillList, setText } from "./dom.js";
import { count, number, percent, si, signedPercent, UNKNOWN } from "./format.js";

// A sign as well as a colour, for those who cannot tell red from green.
const SIGNS = { idle: "○", ok: "✓", warning: "▲", critical: "✕" };
const EVENTS_SHOWN = 3;

const words = (state) =>
  state === "ok" ? "OK" : state[0].toUpperCase() + state.slice(1).replaceAll("_", " ");

const duration = (seconds) => (seconds >= 120 ? `${count(seconds / 60)} min` : si(seconds, "s"));

export function showState({ state, severity, reason, advice, conditions = [] }) {
  document.body.dataset.severity = severity;
  document.title = `${words(state)} · beamtrack`;
  const others = conditions.filter((other) => other.state !== state).map(({ state }) => words(state));
  setText(byId("state-sign"), SIGNS[severity]);
  setText(byId("state"), words(state));
  setText(byId("reason"), reason ?? "");
  setText(byId("advice"), advice ?? "");
  setText(byId("others"), others.length ? `Also: ${others.join(", ").toLowerCase()}` : "");
}

function headline({ mean, mean_sd, mean_current_a, lam, offset, dose }) {
  const error = mean_sd / mean;
  const withError = (text) => (mean_sd == null ? "" : `± ${text}`);
  const particles = { label: "Particles per visit", value: number(mean ?? lam), note: withError(number(mean_sd)) };
  const current = {
    label: "Mean current",
    value: si(mean_current_a, "A"),
    note: withError(si(error * mean_current_a, "A", { like: mean_current_a })),
  };
  return [
    mean_current_a == null ? particles : current,
    { label: "From nominal", value: signedPercent(offset), note: dose ? `dose ${number(dose)} a visit` : "no dose stated" },
  ];
}

function beamFigures(beam) {
  const figures = [
    { label: "Mean λ", value: number(beam.mean), hint: "Particles per visit" },
    { label: "Variation", value: percent(beam.variation) },
    { label: "Drift", value: beam.drift_per_s == null ? UNKNOWN : `${signedPercent(beam.drift_per_s)}/s` },
    { label: "Correlation", value: beam.correlation_s ? si(beam.correlation_s, "s") : `${count(beam.correlation_visits)} px` },
    { label: "Drop-outs", value: count(beam.dropouts) },
    { label: "Spikes", value: count(beam.spikes) },
  ];
  if (!beam.levels?.length) return figures;
  const levels = beam.levels.map((level, i) => `${number(level)} (${count(100 * beam.occupancy[i])} %)`);
  const jumps = beam.jumps_per_s == null ? `${number(1000 * beam.jumps_per_visit)} in 1 000 visits` : `${number(beam.jumps_per_s)} a second`;
  return [
    ...figures,
    { label: "Levels", value: levels.join(" · "), className: "wide" },
    { label: "Jumps", value: jumps, className: "wide" },
  ];
}

const trustFigures = (trust, beam) => [
  { label: "Mean yield", value: number(beam.mean_eta) },
  { label: "Misfit", value: signedPercent(trust.misfit), hint: "0 when the counts fit the model" },
  { label: "Saturated", value: percent(trust.saturation), hint: "Share of the non-zero samples" },
  { label: "Pile-up", value: number(trust.particles_per_sample), hint: "Particles per sub-acquisition" },
];

function streamFigures(stream) {
  const loss = (label, value) => ({ label, value: count(value), className: value ? "alarm" : "" });
  const rejected = Object.values(stream.rejected ?? {}).reduce((sum, messages) => sum + messages, 0);
  return [
    { label: "Pixels", value: stream.pixels < 1e6 ? count(stream.pixels) : si(stream.pixels, "") },
    loss("Missed", stream.missed),
    loss("Repeated", stream.repeated),
    loss("Rejected", rejected),
    { label: "Latency", value: si(stream.latency_s, "s") },
    { label: "Backlog", value: percent(stream.backlog_bytes / stream.backlog_budget_bytes), hint: "Share of its budget" },
    { label: "Last block", value: stream.last_block_age_s < 1 && stream.last_block_age_s != null ? "now" : duration(stream.last_block_age_s) },
    { label: "Recorder", value: stream.recorder ?? UNKNOWN, className: stream.recorder === "failed" ? "alarm" : "" },
  ];
}

const eventFigures = (events) =>
  events.slice(0, EVENTS_SHOWN).map(({ state, reason, time_s }) => ({
    label: words(state),
    value: new Date(1000 * time_s).toLocaleTimeString("en-GB"),
    className: "wide",
    hint: reason,
  }));

export function showFigures({ beam = {}, trust = {}, stream = {}, events = [] }) {
  fillList(byId("headline"), headline(beam));
  const groups = {
    Beam: beamFigures(beam),
    Counts: trustFigures(trust, beam),
    Stream: streamFigures(stream),
    "Latest warnings": eventFigures(events),
  };
  Object.entries(groups).forEach(([title, figures], i) => {
    let section = byId("figures").children[i];
    if (!section) {
      section = create("section", byId("figures"));
      setText(create("h2", section), title);
      create("dl", section);
    }
    section.hidden = !figures.length;
    fillList(section.lastChild, figures);
  });
}
