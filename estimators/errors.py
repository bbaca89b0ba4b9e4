"""The error that tells a deliberate refusal from a fault of our own."""


class SettingError(ValueError):
    """A method cannot work with these settings. The message names the cause and the cure."""
