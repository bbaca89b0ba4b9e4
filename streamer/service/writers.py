"""Opening the recorder and the saver of a service."""

from __future__ import annotations

from contextlib import ExitStack
from typing import TYPE_CHECKING

from streamer.config import Config
from streamer.config.settings import bytes_of_mib
from streamer.errors import UserError
from streamer.pipeline.stats import StreamStats

if TYPE_CHECKING:
    from streamer.recording.recorder import Recorder
    from streamer.saving.saver import FrameSaver

_LEAST_SPARE_BYTES = 128 * 2**20  # may wait for the recording's disk, however small the backlog
_BUSY_BYTES = 8 * 2**20  # with more backlog than this, the recorder compresses lightly


def open_writers(
    config: Config, stats: StreamStats, closing: ExitStack
) -> tuple[Recorder | None, FrameSaver | None]:
    """Each is imported only when wanted, so that start-up stays short."""
    recorder = saver = None

    def held_back() -> bool:
        return config.input_type == "pull" or stats.held_back

    try:
        if config.record is not None:
            from streamer.recording.recorder import Recorder

            recorder = Recorder(
                config.record,
                estimators=config.estimators,
                options=config.options,
                roll_bytes=bytes_of_mib(config.record_size),
                held_back=held_back,
                busy=lambda: stats.backlog_bytes > _BUSY_BYTES,
                spare=max(stats.backlog_budget // 2, _LEAST_SPARE_BYTES),
            )
            closing.callback(recorder.close)
        if config.save is not None:
            from streamer.saving.saver import FrameSaver

            saver = FrameSaver(config.save, held_back=held_back, busy=lambda: stats.shedding)
            closing.callback(saver.close)
    except OSError as error:
        flag = "record" if config.record is not None and recorder is None else "save"
        raise UserError(
            f"cannot write to {getattr(config, flag)}: {error.strerror or error}; give --{flag} a "
            "folder that this user may write to"
        ) from None
    return recorder, saver
