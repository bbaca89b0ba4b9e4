"""Recordings: wire messages and their arrival times in MCAP files."""

from streamer.recording.layout import Entry, Manifest, RecordingError, Truth
from streamer.recording.reader import Recording
from streamer.recording.writer import RecordingWriter

__all__ = ["Entry", "Manifest", "Recording", "RecordingError", "RecordingWriter", "Truth"]
