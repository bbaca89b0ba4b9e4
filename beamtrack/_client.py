"""The client's names. A lazy stub can only name modules of its own package."""

from streamer.client import ScanSettings, Sender, Subscriber

__all__ = ["ScanSettings", "Sender", "Subscriber"]
