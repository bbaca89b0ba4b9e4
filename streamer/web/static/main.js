// Connects the parts of the page to the service.

import { Analysis } from "./analysis.js";
import { Chart } from "./chart.js";
import { byId, setText } from "./dom.js";
import { count, si } from "./format.js";
import { beamUnseen, showFigures, showState } from "./health.js";
import { Link } from "./link.js";
import { PastScans } from "./past.js";
import { Scope } from "./scope.js";
import { Toggles } from "./toggles.js";
import { Viewer } from "./viewer.js";

const DISCONNECTED = {
  state: "disconnected",
  severity: "critical",
  reason: "The service does not answer. Nothing on this page is live.",
  advice: "Check that it is running. The page reconnects by itself.",
};
const REFUSED = "The connection is refused. Nothing on this page is live.";

// By now the token is in a cookie; in the address bar it would end up in screenshots.
history.replaceState(null, "", location.pathname);

const viewer = new Viewer(() => link.hurry());
const toggles = new Toggles(() => link.hurry());
const trace = new Chart(byId("trace"));
const trend = new Chart(byId("trend"));
const scope = new Scope();
const analysis = new Analysis();
const past = new PastScans();

let edition;

const link = new Link({
  request: () => ({ ...viewer.request(), toggles: toggles.takeWanted() }),
  update(update) {
    // A service that comes back upgraded needs its own scripts.
    if (update.edition !== (edition ??= update.edition)) return location.reload();
    showLink("live", "Connected");
    showScan(update.scan);
    viewer.update(update);
    toggles.show(update.toggles);
    if (!update.health) return;
    showState(update.health);
    analysis.show(update.analysis);
    showFigures(update.health, analysis.figures(update.health.beam?.no_figure));
    past.refresh(update.scan);
    showBeam(update.beam, update.scan?.nominal_dose, beamUnseen(update.health));
    scope.show(update.scope, update.health.detector?.source);
  },
  lost(why) {
    showLink("lost", "Reconnecting");
    showState(why ? { ...DISCONNECTED, reason: REFUSED, advice: why } : DISCONNECTED);
    toggles.disable();
  },
});

function showLink(state, text) {
  document.body.dataset.link = state;
  setText(byId("link"), text);
}

function showScan(scan) {
  const frame = scan?.layers.conventional?.frame;
  const facts = scan && [
    frame !== undefined && `frame ${frame}`,
    scan.ended && `ended (${scan.ended})`,
    `${scan.width} × ${scan.height}`,
    scan.reduction > 1 && `thinned ${scan.reduction}-fold for display`,
    scan.pixel_size_m && `${si(scan.pixel_size_m, "m")} pixels`,
    scan.dwell_s && `dwell ${si(scan.dwell_s, "s")}`,
    `n = ${scan.n}`,
  ];
  setText(byId("scan-name"), scan?.name ?? "");
  setText(byId("scan-facts"), facts ? facts.filter(Boolean).join("  ·  ") : "");
}

// `unseen` says why the beam cannot be seen, if it cannot.
function showBeam(beam, nominal, unseen) {
  const ago = (span, unit) => [span, span / 2].map((at) => `${count(-at)} ${unit}`);
  // Health may know more than the rows did when they were made.
  const points = unseen ? [] : (beam.trace?.points ?? []);
  const blank = unseen || (beam.trace ? "Beam not measured" : undefined);
  trace.show({ points, ticks: [...ago(beam.trace?.pixels, "px"), "latest"], nominal, blank });
  const { points: means, seconds } = beam.trend;
  trend.show({ points: means, ticks: [...ago(seconds, "s"), "now"], nominal, blank });
}
