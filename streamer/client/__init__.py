"""Send counts to the service and read its results from Python. See docs/client.md."""

from streamer.client.sender import Sender
from streamer.client.subscriber import Frame, Output, Subscriber
from streamer.security import ClientKeys
from streamer.wire import ScanSettings

__all__ = ["ClientKeys", "Frame", "Output", "ScanSettings", "Sender", "Subscriber"]
