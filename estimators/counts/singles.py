"""Whether one count is one electron, from how pairs of counts follow the specimen's contrast.

However wide the emission, a visit's pairs from one particle are in proportion to its pairs from
different ones, for a given beam. Pulse heights that are taken for counts add pairs in proportion to
the electrons instead, and dark counts do the opposite. At a low yield nothing else tells the first
from wide emission.
"""

from __future__ import annotations

import math

import numpy as np

from estimators.compiled.jit import Array
from estimators.counts.histograms import Histograms
from estimators.counts.pairs import all_pairs
from estimators.emission import Remark

# The beam is fitted anew in each group of so many visits, whose scatter also gives the error.
_GROUP, _FEWEST_GROUPS = 256, 8
# The neighbours on each side hold about so many electrons, and are at most so many visits.
_ELECTRONS, _MOST_REACH = 200.0, 16
# A warning needs this many false pairs for each electron, plus (in quadrature) this share of the
# true pairs and so many standard deviations.
_FALSE_PAIRS, _SHARE, _SURE = 0.2, 0.1, 5.0


class SinglesWatch:
    def __init__(self) -> None:
        self._groups: list[Array] = []  # Each group's electrons and pairs, weighted by contrast.
        self._electrons = self._pairs = 0.0

    @property
    def caveats(self) -> list[str]:
        if sum(map(len, self._groups)) < _FEWEST_GROUPS:
            return []
        electrons, pairs = np.concatenate(self._groups).T
        contrast, root = -electrons.sum(), math.sqrt(len(pairs))
        if not contrast > _SURE * root * electrons.std():
            return []
        false = -pairs.sum() / contrast
        sd = root * (pairs - false * electrons).std() / contrast
        true = self._pairs / self._electrons
        if abs(false) <= math.hypot(_FALSE_PAIRS, _SHARE * true, _SURE * sd):
            return []
        cause = "pulse heights were taken for counts, which need --detector"
        return [
            Remark(
                "the counts are wider than Poisson emission gives, and are corrected for that. But "
                "they follow the specimen's contrast as if "
                f"{cause if false > 0 else 'some were dark counts'}. Beam and yield are biased then"
            )
        ]

    def add(self, h: Histograms) -> None:
        """Take consecutive visits."""
        h = h.cut(0, h.visits - h.visits % _GROUP)
        total = h.total
        if not total.sum() > 0:
            return
        apart, together = all_pairs(h)
        # A visit's own noise must not pass for contrast, so its neighbours' pairs stand in for it.
        reach = min(math.ceil(_ELECTRONS / total.mean()), _MOST_REACH)
        window = np.concatenate([np.ones(reach), [0.0], np.ones(reach)])
        weight = np.convolve(together, window, "same") / (np.convolve(total, window, "same") + 1)
        weight, apart = weight.reshape(-1, _GROUP), apart.reshape(-1, _GROUP)
        weight -= ((weight * apart).sum(axis=1) / apart.sum(axis=1).clip(1))[:, None]
        sums = [(weight * each.reshape(-1, _GROUP)).sum(axis=1) for each in (total, together)]
        self._groups.append(np.column_stack(sums))
        self._electrons += float(total.sum())
        self._pairs += float(together.sum())
