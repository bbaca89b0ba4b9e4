"""The count, mean, spread and range of values that come in pieces."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Moments:
    count: int = 0
    sum: float = 0.0
    squares: float = 0.0
    least: float = math.inf
    most: float = -math.inf

    @classmethod
    def of(cls, values: NDArray[Any]) -> Moments:
        """Of the values that are finite."""
        values = values[np.isfinite(values)].astype(np.float64)
        if not values.size:
            return cls()
        sums = (values.sum(), np.square(values).sum(), values.min(), values.max())
        return cls(values.size, *map(float, sums))

    def __add__(self, other: Moments) -> Moments:
        return Moments(
            self.count + other.count,
            self.sum + other.sum,
            self.squares + other.squares,
            min(self.least, other.least),
            max(self.most, other.most),
        )

    @property
    def mean(self) -> float:
        return self.sum / self.count if self.count else math.nan

    @property
    def rms(self) -> float:
        return math.sqrt(self.squares / self.count) if self.count else math.nan

    def describe(self) -> dict[str, float]:
        mean = self.mean
        sd = math.sqrt(max(self.squares / self.count - mean**2, 0))
        return {"mean": mean, "sd": sd, "min": self.least, "max": self.most}
