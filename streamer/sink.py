"""The base class of everything that consumes the pipeline's results."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from estimators import Rows, Shift
    from streamer.pipeline.scan import Batch, Beam, Scan
    from streamer.wire import Message

KINDS = frozenset({"rows", "denoised", "total", "total_denoised"})


class Sink:
    """Override the hooks you need.

    All are called in stream order on the one thread that runs the pipeline, so they must be quick
    and never block. Arguments are shared between sinks: keep them if you like, but do not change
    them. An exception stops the service, so a sink handles the failures it expects.
    """

    def takes(self, scan: Scan, estimator: str) -> Collection[str]:
        """The kinds of rows that must be made for this sink: by default all, if it has `rows`.

        It is asked every few rows, and gets whatever is made for other sinks too. A kind that
        nobody took until now begins with what there is so far of its latest frame, and has the
        values that it would have had all along. Raw rows and shifts are always made.
        """
        return () if getattr(self.rows, "__func__", None) is Sink.rows else KINDS

    def scan_started(self, scan: Scan) -> None:
        """Before the scan's first message."""

    def message_accepted(self, scan: Scan, message: Message, arrival: float) -> None:
        """A block or the sender's end, before any estimate is made from it.

        Rejected messages and blocks repeated in full never get here. With one visit per message
        this is called some 100,000 times a second.
        """

    def rows(self, scan: Scan, estimator: str, rows: Rows) -> None:
        """Finished rows of any kind."""

    def shift(self, scan: Scan, estimator: str, shift: Shift) -> None:
        """Where the specimen is in a frame, just before that frame's first total rows."""

    def beam(self, scan: Scan, beam: Beam) -> None:
        """The primary estimator's reading, after each batch."""

    def block_processed(self, scan: Scan, batch: Batch) -> None:
        """After a batch's rows and beam reading. Called even if no estimator is running."""

    def frame_finished(self, scan: Scan, frame: int) -> None:
        """After the last rows of a frame that had any visit, and before the next frame's.

        Its total rows may come later, but before the next frame is finished. So may denoised rows
        of either kind that were put off under load, and any that nobody took at the time.
        """

    def scan_ended(self, scan: Scan) -> None:
        """After all the scan's rows, however it ended. See `scan.status`."""

    def caught_up(self) -> None:
        """The input has been quiet for a millisecond and all of it is processed."""

    def tick(self, now: float) -> None:
        """About 20 times a second while the service runs, busy or idle, on `clock.now`."""

    def close(self) -> None:
        """Last of all, also after a failure. May block until everything is written."""
