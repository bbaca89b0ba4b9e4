"""Looking for faults in the order of a pixel's counts, in the first visits of an array."""

from __future__ import annotations

from estimators.counts.order import fault_of_order
from streamer.offline.readers.view import View, lacks_values

_SAMPLE_VALUES, _SIDE = 2**20, 32


def along_n(view: View, *, sure_of_axes: bool) -> str | None:
    """A warning, if there is a fault.

    Wrong axes would correlate neighbouring samples too, so that test needs `sure_of_axes`.
    """
    _, height, width, n = view.extent
    if n < view.shape[3]:
        return None
    columns = min(width, _SIDE, max(_SAMPLE_VALUES // n, 1))
    rows = min(height, _SIDE, max(_SAMPLE_VALUES // (n * max(columns, 1)), 1))
    visits = view.read((slice(0, 1), slice(0, rows), slice(0, columns))).reshape(-1, n)
    # A stack whose last pictures are empty was aborted, and is read as such.
    return fault_of_order(
        visits[~lacks_values(visits)], padding=view.axes.endswith("n"), neighbours=sure_of_axes
    )
