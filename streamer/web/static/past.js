// The saved scans, with their verdicts and reports.

import { byId, create, setText } from "./dom.js";
import { count, UNKNOWN } from "./format.js";
import { SIGNS, words } from "./health.js";

const REFRESH_MS = 2000;
const PATIENCE_MS = 10000;

function verdictText({ severity, verdicts, status }, running) {
  const states = [...new Set(verdicts.map(({ state }) => words(state)))];
  if (severity) return `${SIGNS[severity]} ${states.join(", ") || "No verdict against it"}`;
  return running ? "Being saved" : status ? "No result" : "Not known";
}

function endText({ status }, running) {
  return status ?? (running ? "running" : "not recorded");
}

function fillRow(row, scan, running) {
  const [name, started, frames, ended, verdict, report] = Array.from({ length: 6 }, () =>
    create("td", row),
  );
  setText(create("bdi", name), scan.name ?? scan.folder);
  name.title = scan.folder;
  // Swedish dates are written year first, as they sort.
  setText(started, new Date(scan.started).toLocaleString("sv"));
  const plural = scan.frames === 1 ? "" : "s";
  setText(frames, scan.frames == null ? UNKNOWN : `${count(scan.frames)} frame${plural}`);
  setText(ended, endText(scan, running));
  setText(verdict, verdictText(scan, running));
  verdict.dataset.severity = scan.severity ?? "idle";
  verdict.title = scan.verdicts.map(({ text }) => text).join("\n\n");
  if (!scan.report) return;
  const link = Object.assign(create("a", report), { href: scan.report, target: "_blank" });
  setText(link, "Report");
}

function note({ saving, scans, older, error }) {
  if (!saving) return "Start the service with --save DIR to keep each scan with its report.";
  if (older) return `${count(older)} older ones are in the folder.`;
  return error ?? (scans.length ? "" : "No scan has been saved yet.");
}

export class PastScans {
  #asked = -Infinity;
  #shown = "";

  // Called with each update, so it asks only while the service answers. `scan` is the latest.
  async refresh(scan) {
    if (document.hidden || performance.now() - this.#asked < REFRESH_MS) return;
    this.#asked = Infinity;
    try {
      const response = await fetch("api/scans", { signal: AbortSignal.timeout(PATIENCE_MS) });
      this.#show(await response.json(), scan);
    } catch {
      this.#shown = "";
      setText(byId("past-note"), "The list could not be fetched, and may be out of date.");
    }
    this.#asked = performance.now();
  }

  #show(list, latest) {
    const current = latest && !latest.ended ? latest.name : false;
    // Rows that have not changed are left alone, so that a link keeps the focus.
    const shown = JSON.stringify([list, current]);
    if (shown === this.#shown) return;
    this.#shown = shown;
    const table = byId("past").querySelector("table");
    table.hidden = !list.scans.length;
    table.tBodies[0].replaceChildren();
    list.scans.forEach((scan, i) => {
      const running = i === 0 && !scan.status && scan.name === current;
      fillRow(create("tr", table.tBodies[0]), scan, running);
    });
    setText(byId("past-note"), note(list));
  }
}
