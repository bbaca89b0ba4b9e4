"""What the order of its messages says about a scan, whether or not it is estimated."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field

from streamer.wire import ScanSettings


@dataclass(eq=False)
class Account:
    """The counters are in visits.

    `status` is None until the scan ends. It is then the sender's "complete" or "aborted", or the
    service's "superseded", "timeout" or "shutdown".
    """

    settings: ScanSettings
    _: KW_ONLY
    missed: int = 0
    repeated: int = 0
    mistakes: dict[str, str] = field(default_factory=dict)  # the sender's, in words, by cause
    status: str | None = None
    reason: str | None = None
    # The detector file in force for waveforms, set before sinks hear of the scan. None means that
    # the detector is learned from the scan, or that the scan is of counts.
    detector_text: str | None = None

    @property
    def name(self) -> str:
        return self.settings.scan
