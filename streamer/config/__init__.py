"""The settings of the service, and the TOML file that holds them."""

from streamer.config.settings import Config

__all__ = ["Config"]
