"""The form in which a forecast passes from the forecaster to the planner."""

from typing import NamedTuple

import numpy as np

from sunherd_core.arrays import Floats

LEVELS = (0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.98)
HORIZON_HOURS = 24


class Quantiles(NamedTuple):
    """Mean power, with the lead on the second axis from the end and the quantile level on the last."""

    load_kw: Floats
    pv_kw: Floats

    @property
    def complete(self) -> bool:
        return not np.isnan(self.load_kw.sum() + self.pv_kw.sum())


def at_level(power: Floats, level: float) -> Floats:
    return power[..., LEVELS.index(level)]
