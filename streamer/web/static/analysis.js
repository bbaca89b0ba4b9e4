// What the scan has shown of the specimen's shift, the scan's lag, the emission and the spectrum.

import { errorBar, number, signed, UNKNOWN } from "./format.js";
import { Shifts } from "./shifts.js";
import { Spectrum } from "./spectrum.js";

const KINDS = { mains: "mains hum", line: "a line", one_over_f: "1/f noise" };

const wide = (label, value, hint) => ({ label, value, hint, className: "wide" });

// To the decimals that the error bar leaves meaningful.
function measured(value, sd, sign = "") {
  const decimals = sd ? Math.min(Math.max(-Math.floor(Math.log10(sd / 3)), 0), 4) : 2;
  const text = signed(value, decimals).replace("+", sign);
  return sd ? `${text} ± ${sd.toFixed(decimals)}` : text;
}

function shiftText({ aligned, shifts }) {
  if (!aligned) return "not aligned";
  if (shifts.length < 2) return UNKNOWN;
  if (shifts.at(-1).field !== shifts.at(-2).field) return "another field";
  const { dy, dx, dy_sd: dySd, dx_sd: dxSd } = shifts.at(-1);
  if (dySd == null && dxSd == null) return "cannot be told";
  if (!dy && !dx && dySd != null && dxSd != null) return "none found";
  const part = (value, sd) => (sd == null ? "unknown" : `${measured(value, sd, "+")} px`);
  return `${part(dy, dySd)}, ${part(dx, dxSd)}`;
}

function lagText({ lag }) {
  if (!lag) return UNKNOWN;
  return lag.pixels ? `${measured(lag.pixels, lag.sd)} px, removed` : "none found";
}

function emissionText(emission) {
  if (emission?.excess == null) return UNKNOWN;
  const { excess, excess_sd: sd, applied } = emission;
  return measured(excess, sd) + (applied ? ", corrected for" : "");
}

export class Analysis {
  #spectrum = new Spectrum();
  #shifts = new Shifts();
  #known = null;

  // An update leaves out the charts that have not changed. It is null before the first scan.
  show(update) {
    this.#known = update && { ...this.#known, ...update };
    if (!update || update.spectrum) this.#spectrum.show(update?.spectrum);
    const blank = update?.aligned === false ? "Frames are not aligned" : "No shifts yet";
    this.#shifts.show(this.#known?.shifts ?? [], blank);
  }

  // Groups of figures for the side panel. With `noBeam` the emission is not known either.
  figures(noBeam) {
    const known = this.#known;
    if (!known) return { beam: [], specimen: [] };
    const { features, unavailable, summary } = known.spectrum;
    const kinds = new Set(features.map(({ kind }) => KINDS[kind] ?? kind));
    const names = [...kinds].join(", ") || "nothing";
    const emission = noBeam ? null : known.emission;
    const { scale, scale_sd: sd } = emission ?? {};
    const beam = [
      wide("Stands out", unavailable ? UNKNOWN : names, summary),
      scale && wide("Scaled to the cup", `× ${number(scale)} ${sd ? errorBar(sd, scale) : ""}`),
    ];
    const specimen = [
      wide("Shift dy, dx", shiftText(known), "Down and to the right, from the first frame"),
      known.serpentine && wide("Scan lag", lagText(known), "How far the beam trails its command"),
      wide("Emission excess", emissionText(emission), "0 for Poisson emission"),
    ];
    return { beam: beam.filter(Boolean), specimen: specimen.filter(Boolean) };
  }
}
