"""The `beam`, `trust` and `detector` parts of the report, in the units an operator uses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from estimators.units import amperes
from streamer.common.strict_json import plain

if TYPE_CHECKING:
    from estimators import BeamModel
    from streamer.pipeline.scan import Beam, Scan

BEAM_KEYS = (
    *("lam", "lam_sd", "lam_min", "lam_max", "current_a", "current_sd_a"),
    *("dose", "mean", "mean_sd", "mean_current_a", "offset", "variation"),
    *("drift_per_visit", "drift_per_visit_sd", "drift_per_s", "drift_visits", "drift_s"),
    *("correlation_visits", "correlation_s", "jumps_per_visit", "jumps_per_s", "mean_eta"),
)
TRUST_KEYS = ("misfit", "misfit_sd", "saturation", "ceiling", "particles_per_sample", "signal_eta")
DETECTOR_KEYS = ("clipped", "blanked", "baseline", "noise", "width", "gain", "particles_per_pulse")


def best_model(scan: Scan) -> BeamModel | None:
    """A model learned from the stream if there is one, else one that has levels."""
    models = [model for each in scan.estimators.values() if (model := each.model) is not None]
    return max(models, key=lambda model: (model.learned, bool(model.levels)), default=None)


def beam_section(
    scan: Scan | None, measured: dict[str, Any], reading: Beam | None, model: BeamModel | None
) -> dict[str, Any]:
    """Join what was `measured` from the counts with what the estimators have found."""
    figures: dict[str, Any] = dict.fromkeys(BEAM_KEYS) | {"levels": [], "occupancy": []}
    figures |= measured
    if scan is None:
        return figures
    figures["dose"] = scan.options.dose
    if reading is not None:
        figures |= {"lam": reading.lam, "lam_sd": reading.lam_sd}
    dwells_per_visit = 1 + scan.geometry.flyback / scan.geometry.width
    if model is not None and model.learned and figures["correlation_visits"] is not None:
        # The learned time rests on every visit, and scatters far less than the window's own.
        figures["correlation_visits"] = model.correlation_time / dwells_per_visit
    if model is not None and model.learned and model.levels:
        rates = zip(model.occupancy, model.leave_rates, strict=True)
        figures |= {
            "levels": list(model.levels),
            "occupancy": list(model.occupancy),
            "jumps_per_visit": sum(share * rate for share, rate in rates) * dwells_per_visit,
        }
    if figures["mean"] is not None and not figures["levels"]:
        figures["jumps_per_visit"] = 0.0
    if dwell_s := scan.settings.dwell_s:
        per_particle_a, visit_s = amperes(1, dwell_s), dwell_s * dwells_per_visit
        for name, source, factor in (
            ("current_a", "lam", per_particle_a),
            ("current_sd_a", "lam_sd", per_particle_a),
            ("mean_current_a", "mean", per_particle_a),
            ("drift_per_s", "drift_per_visit", 1 / visit_s),
            ("drift_s", "drift_visits", visit_s),
            ("jumps_per_s", "jumps_per_visit", 1 / visit_s),
            ("correlation_s", "correlation_visits", visit_s),
        ):
            figures[name] = None if figures[source] is None else figures[source] * factor
    return plain(figures)


def trust_section(measured: dict[str, Any]) -> dict[str, Any]:
    return {name: plain(measured.get(name)) for name in TRUST_KEYS}


def detector_section(scan: Scan | None, measured: dict[str, Any]) -> dict[str, Any]:
    """All of it is None for counts."""
    reducer = scan.reducer if scan else None
    if reducer is None:
        source = None
    elif reducer.unresolved:
        source = "unresolved"
    elif reducer.learned:
        source = "learned" if reducer.detector else "learning"
    else:
        source = "file"
    figures = {name: plain(measured.get(name)) for name in DETECTOR_KEYS}
    return {"source": source, **figures, "gain_is_bound": measured.get("gain_is_bound")}
