"""Uncut captures: a digitiser's channels, read from a file and cut into visits."""

from streamer.offline.captures.capture import Capture
from streamer.offline.captures.opening import open_capture
from streamer.offline.readers.capture_options import CaptureOptions

__all__ = ["Capture", "CaptureOptions", "open_capture"]
