"""Send counts or waveforms to the service and read its results from Python.

See docs/guides/connecting.md.
"""

from streamer.client.sender import Sender
from streamer.client.subscriber import Frame, Subscriber
from streamer.transport.security import ClientKeys
from streamer.wire import ScanSettings
from streamer.wire.output import Output

__all__ = ["ClientKeys", "Frame", "Output", "ScanSettings", "Sender", "Subscriber"]
