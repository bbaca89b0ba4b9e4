"""The live page: a sink that keeps the frame so far, and the routes that show it."""

from streamer.web.page import LivePage
from streamer.web.toggles import Toggle

__all__ = ["LivePage", "Toggle"]
