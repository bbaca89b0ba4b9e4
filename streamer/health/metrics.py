"""The health report as Prometheus metrics.

Every label takes its values from a fixed set, and every counter starts at zero so that
`increase()` sees its first step. A figure that is not known is left out.
"""

from __future__ import annotations

from collections.abc import Iterator
from importlib import metadata
from itertools import accumulate
from typing import TYPE_CHECKING, Any

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from estimators.health.states import FAULTS, STATES
from streamer.health.latency import LATENCY_BOUNDS_S

if TYPE_CHECKING:
    from streamer.health import HealthMonitor

_MOST_LEVELS = 8
_WRITER_STATES = ("off", "idle", "recording", "failed")

# Name after "beamtrack_", place in the report, and help. Names that end in _total are counters.
_FIGURES = (
    ("lam", "beam.lam", "Latest estimate of the particles per nominal dwell."),
    ("lam_sd", "beam.lam_sd", "Standard deviation of the latest estimate."),
    ("lam_min", "beam.lam_min", "Lowest dose of the last minute; 0 after a drop-out."),
    ("lam_max", "beam.lam_max", "Highest dose of the last minute."),
    ("lam_mean", "beam.mean", "Mean particles per nominal dwell over the window."),
    ("lam_mean_sd", "beam.mean_sd", "Standard error of the mean dose."),
    ("nominal_dose", "beam.dose", "Nominal particles per visit."),
    ("current_amperes", "beam.current_a", "Latest beam current."),
    ("current_sd_amperes", "beam.current_sd_a", "Standard deviation of the latest current."),
    ("current_mean_amperes", "beam.mean_current_a", "Mean beam current over the window."),
    ("offset_ratio", "beam.offset", "Mean dose over the nominal dose, less one."),
    ("variation_ratio", "beam.variation", "Standard deviation of the dose over its mean."),
    ("drift_per_visit", "beam.drift_per_visit", "Change of the dose's logarithm per visit."),
    ("drift_per_second", "beam.drift_per_s", "Change of the current's logarithm per second."),
    ("correlation_visits", "beam.correlation_visits", "Correlation time of the beam, in visits."),
    ("correlation_seconds", "beam.correlation_s", "Correlation time of the beam."),
    ("jumps_per_visit", "beam.jumps_per_visit", "Jumps between levels per visit."),
    ("jumps_per_second", "beam.jumps_per_s", "Jumps between levels per second."),
    ("eta_mean", "beam.mean_eta", "Mean electrons per particle over the window."),
    ("spikes_total", "beam.spikes", "Spikes of the beam."),
    ("dropouts_total", "beam.dropouts", "Runs of visits without electrons."),
    ("spectrum_duration_seconds", "spectrum.duration_s", "Time that the spectrum covers."),
    ("hum_limit_ratio", "spectrum.hum_limit", "Amplitude from which mains hum would be named."),
    ("hum_frequency_hertz", "spectrum.mains_hz", "Frequency of the mains, from its hum."),
    ("vibration_amplitude_ratio", "spectrum.vibration", "Amplitude of the strongest other line."),
    ("vibration_frequency_hertz", "spectrum.vibration_hz", "Frequency of that line."),
    ("one_over_f_rms_ratio", "spectrum.one_over_f", "1/f noise, as the rms in each decade."),
    ("jump_step_ratio", "spectrum.jump_step", "Mean step of the beam's jumps."),
    ("emission_excess", "emission.excess", "Relative variance of the yield; 0 is Poisson."),
    ("emission_excess_sd", "emission.excess_sd", "Standard error of the excess."),
    ("emission_excess_applied", "emission.applied", "The excess that is corrected for."),
    ("cup_scale_ratio", "emission.scale", "Factor by which a cup's reading scales the beam."),
    ("scan_lag_pixels", "shift.lag", "How far the beam trails in a serpentine scan."),
    ("scan_lag_sd_pixels", "shift.lag_sd", "Standard error of the lag."),
    ("new_fields_total", "shift.new_fields", "Jumps to another field of the specimen."),
    ("misfit", "trust.misfit", "Departure of the counts from the model; 0 is a fit."),
    ("misfit_sd", "trust.misfit_sd", "Standard error of the misfit."),
    ("saturation_ratio", "trust.saturation", "Share of non-zero samples that are clipped."),
    ("particles_per_sample", "trust.particles_per_sample", "Mean particles per sub-acquisition."),
    ("signal_eta", "trust.signal_eta", "Mean yield of the pixels that the electrons came from."),
    ("detector_clipped_ratio", "detector.clipped", "Share of the pulses' samples that clip."),
    ("detector_blanked_ratio", "detector.blanked", "Share of the waveform that is blanked."),
    ("detector_baseline", "detector.baseline", "Baseline from the file's, in electron heights."),
    ("detector_noise_ratio", "detector.noise", "Noise over that of the detector file."),
    ("detector_width_ratio", "detector.width", "Pulse width over that of the detector file."),
    ("detector_gain_ratio", "detector.gain", "Gain over that of the detector file."),
    ("particles_per_pulse", "detector.particles_per_pulse", "Particles in a sharpened pulse."),
    ("pixels_total", "stream.pixels", "Pixel visits processed."),
    ("pixels_missed_total", "stream.missed", "Pixel visits that are lost."),
    ("pixels_not_estimated_total", "stream.not_estimated", "Visits skipped live, but recorded."),
    ("pixels_repeated_total", "stream.repeated", "Pixel visits dropped as late or repeated."),
    ("gaps_total", "stream.gaps", "Runs of missed visits."),
    ("blocks_total", "stream.blocks", "Blocks accepted."),
    ("received_bytes_total", "stream.bytes", "Bytes of counts accepted."),
    ("frames_total", "stream.frames", "Frames finished, whole or not."),
    ("scans_total", "stream.scans", "Scans started."),
    ("senders", "stream.senders", "Senders connected to the input."),
    ("backlog_bytes", "stream.backlog_bytes", "Bytes received and not yet processed."),
    ("backlog_budget_bytes", "stream.backlog_budget_bytes", "The most backlog that is kept."),
    ("shed_seconds_total", "stream.shed_s", "Time for which optional work was put off."),
    ("last_block_age_seconds", "stream.last_block_age_s", "Time since the latest block arrived."),
    ("recorder_failures_total", "stream.recorder_failures", "Times the recording stopped."),
    ("recorder_written_bytes_total", "stream.recorder_bytes", "Bytes of recordings written."),
    ("saver_failures_total", "stream.saver_failures", "Times the saving of frames stopped."),
    ("saver_written_bytes_total", "stream.saver_bytes", "Bytes of frame files written."),
)
# The same for figures that are given for each value of a label.
_LABELLED = (
    ("hum_amplitude_ratio", "harmonic", "spectrum.hum", "Amplitude of mains hum."),
    ("allan_deviation_ratio", "tau", "spectrum.allan", "Allan deviation over tau seconds."),
    ("allan_floor_ratio", "tau", "spectrum.allan_floor", "That of counting noise alone."),
    ("shift_pixels", "axis", "shift.pixels", "Shift of the specimen since the first frame."),
    ("shift_sd_pixels", "axis", "shift.pixels_sd", "Standard error of the shift."),
    ("shift_meters", "axis", "shift.metres", "Shift of the specimen since the first frame."),
)


class Metrics(Collector):
    """Renders a monitor's report at each scrape, so that the stream pays nothing for metrics."""

    def __init__(self, monitor: HealthMonitor) -> None:
        self._monitor = monitor
        try:
            self._version = metadata.version("beamtrack")
        except metadata.PackageNotFoundError:
            self._version = "unknown"
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(namespace="beamtrack", registry=self._registry)

    def render(self, accept: str | None = None) -> tuple[bytes, str]:
        """The body and the content type of the answer to a scrape with this Accept header."""
        try:
            encode, content_type = choose_encoder(accept or "")
        except (TypeError, ValueError):  # a version that is not a number
            encode, content_type = choose_encoder("")
        return encode(self._registry), content_type

    def collect(self) -> Iterator[Metric]:
        report = self._monitor.report()
        yield _family("build_info", "The running version.", {self._version: 1}, "version")
        yield from _states(report)
        yield from _levels(report["beam"])
        for name, place, meaning in _FIGURES:
            section, key = place.split(".")
            if (value := report[section][key]) is not None:
                yield _family(name, meaning, {"": value})
        for name, label, place, meaning in _LABELLED:
            section, key = place.split(".")
            if values := report[section][key]:
                yield _family(name, meaning, values, label)
        rejected = report["stream"]["rejected"]
        yield _family("messages_rejected_total", "Messages rejected.", rejected, "reason")
        unused = report["stream"]["unused"]
        yield _family("messages_unused_total", "Messages with samples not used.", unused, "cause")

        latency = self._monitor.latency
        bounds = [*map(str, LATENCY_BOUNDS_S), "+Inf"]
        yield HistogramMetricFamily(
            "beamtrack_latency_seconds",
            "Time from the arrival of a block until its rows are out.",
            buckets=list(zip(bounds, accumulate(list(latency.counts)), strict=True)),
            sum_value=latency.total_s,
        )


def _family(name: str, meaning: str, values: dict[str, Any], label: str | None = None) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"beamtrack_{name}", meaning, labels=[label] if label else [])
    for key, value in values.items():
        family.add_metric([key] if label else [], float(value))
    return family


def _states(report: dict[str, Any]) -> Iterator[Metric]:
    current = {state: state == report["state"] for state in STATES}
    yield _family("state", "1 for the current state, 0 for the others.", current, "state")
    raised = {condition["state"] for condition in report["conditions"]}
    active = {state: state in raised for state in FAULTS}
    yield _family("condition", "1 for each fault present, not only the worst.", active, "state")
    yield _family("conditions_total", "Times each fault was raised.", report["raised"], "state")
    for writer in ("recorder", "saver"):
        current = {state: state == report["stream"][writer] for state in _WRITER_STATES}
        yield _family(f"{writer}_state", f"1 for the {writer}'s current state.", current, "state")


def _levels(beam: dict[str, Any]) -> Iterator[Metric]:
    """A beam that does not jump has one level, its mean, and always occupies it."""
    levels, occupancy = beam["levels"], beam["occupancy"]
    if not levels and beam["mean"] is not None:
        levels, occupancy = [beam["mean"]], [1.0]
    for name, meaning, values in (
        ("level_lam", "Dose of each level of the beam, lowest first.", levels),
        ("level_occupancy_ratio", "Share of the time spent at each level.", occupancy),
    ):
        known = {str(k): each for k, each in enumerate(values[:_MOST_LEVELS]) if each is not None}
        if known:
            yield _family(name, meaning, known, "level")
