"""Forecast errors, kept as sums so that any hours, leads or homes can be pooled by adding."""

from typing import NamedTuple

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.quantiles import LEVELS, at_level

SUMS = 10


class Accuracy(NamedTuple):
    """NMAE and NRMSE are Bean and Khan's, for the median. A ratio with nothing under it is None."""

    hours: float
    nmae: float | None
    nrmse: float | None
    persistence_nmae: float | None
    persistence_nrmse: float | None
    pinball_kw: float | None
    coverage: float | None
    """The share of non-zero hours inside the 10-90% band."""

    @classmethod
    def from_sums(cls, sums: Floats) -> "Accuracy":
        hours, size, error, naive_error, square, square_error, naive_square_error, pinball, covered, nonzero = (
            sums.tolist()
        )

        def ratio(top: float, bottom: float, power: float = 1) -> float | None:
            return (top / bottom) ** power if bottom > 0 else None

        return cls(
            hours,
            ratio(error, size),
            ratio(square_error, square, 0.5),
            ratio(naive_error, size),
            ratio(naive_square_error, square, 0.5),
            ratio(pinball, hours),
            ratio(covered, nonzero),
        )


def error_sums(quantiles_kw: Floats, actual_kw: Floats, day_before_kw: Floats) -> Floats:
    """The terms of `Accuracy.from_sums`, on a new last axis. An hour with anything missing adds nothing."""
    error, naive_error = at_level(quantiles_kw, 0.5) - actual_kw, day_before_kw - actual_kw
    under, levels = actual_kw[..., None] - quantiles_kw, np.array(LEVELS)
    pinball = np.maximum(levels * under, (levels - 1) * under).mean(axis=-1)
    nonzero = actual_kw > 0
    covered = nonzero & (at_level(quantiles_kw, 0.1) <= actual_kw) & (actual_kw <= at_level(quantiles_kw, 0.9))
    magnitudes = [np.abs(actual_kw), np.abs(error), np.abs(naive_error)]
    terms = np.stack(
        [np.ones_like(error), *magnitudes, *(x**2 for x in magnitudes), pinball, covered, nonzero], axis=-1
    )
    return np.where(np.isnan(error + naive_error)[..., None], 0, terms)
