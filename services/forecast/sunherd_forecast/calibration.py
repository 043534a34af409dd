"""Quantiles that mean what they say."""

from dataclasses import dataclass

import numpy as np

from sunherd_core.arrays import Floats

ANCHORS = (0.1, 0.5, 0.9)
_PRIOR_DAYS = 3  # A few held-out days are weak evidence, and only nudge the width.


def with_anchors(levels: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted({*levels, *ANCHORS}))


@dataclass(frozen=True)
class Width:
    """Factors on the distance of quantiles below and above the median."""

    below: float = 1.0
    above: float = 1.0

    @classmethod
    def fit(cls, quantiles: Floats, levels: tuple[float, ...], outcome: Floats, days: int) -> "Width":
        """So that a tenth of held-out outcomes falls on each side of the 10-90% band."""
        low, median, high = (quantiles[:, levels.index(level)] for level in ANCHORS)
        if len(outcome) < 20:
            return cls()
        misses = (median - outcome) / (median - low + 1e-6), (outcome - median) / (high - median + 1e-6)
        trust = days / (days + _PRIOR_DAYS)
        return cls(*(float(np.clip(np.quantile(miss, 0.9), 0.4, 2.5) ** trust) for miss in misses))

    def apply(self, quantiles: Floats, levels: tuple[float, ...]) -> Floats:
        median = quantiles[:, [levels.index(0.5)]]
        factors = np.where(np.array(levels) < 0.5, self.below, self.above).astype(quantiles.dtype)
        return median + (quantiles - median) * factors
