"""A deliberate refusal, as distinct from a fault of our own, and a method that gives up."""


class SettingError(ValueError):
    """A method cannot work with these settings. The message names the cause and the cure."""


class ConvergenceWarning(RuntimeWarning):
    """An iterative method gave up. Its result is the last iterate, with `converged` False."""
