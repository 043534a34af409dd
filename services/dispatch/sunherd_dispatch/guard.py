"""The guard: a home follows its plans only while the evidence says that they beat automatic."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sunherd_core.arrays import Floats, Mask

AutomaticReason = Literal["losing_money", "stale_data", "doubtful_data"]

RECENT_DAYS = 21
LONG_DAYS = 365
# Limits are in batteryfuls: the capacity times the mean import price.
ALLOWANCE = 0.5
"""The loss that a home is allowed before it has any savings to draw on."""
SETBACK = 1.0
"""The recent loss that stops a home however much it has saved."""
PROOF = 0.5
"""The recent gain that a stopped home's plans must show, on a simulated battery, before it follows them again."""


@dataclass(frozen=True)
class Evidence:
    """Savings against automatic, in sums that fade."""

    recent: float = 0.0
    """Of the plans over the last weeks: on the real battery, or on a simulated one while the home is stopped."""
    long_run: float = 0.0
    """Of the real battery over the last year."""
    stopped: bool = False


def review(evidence: Evidence, real_saving: float, planned_saving: float, batteryful: float) -> Evidence:
    """The evidence after one more day."""
    recent = evidence.recent * (1 - 1 / RECENT_DAYS) + planned_saving
    long_run = evidence.long_run * (1 - 1 / LONG_DAYS) + real_saving
    if evidence.stopped:
        stopped = recent <= PROOF * batteryful
    else:
        stopped = recent < -SETBACK * batteryful or (recent < 0 and long_run < -ALLOWANCE * batteryful)
    return Evidence(recent, long_run, stopped)


def doubtful_hours(load_kw: Floats, pv_kw: Floats) -> Mask:
    """For hourly data, whether the day that ends with each hour is mostly missing, or shows no load at all."""
    present = ~np.isnan(load_kw + pv_kw)
    seen, used = (
        np.convolve(hours, np.ones(24))[: len(present)] for hours in (present, present & (load_kw + pv_kw > 0))
    )
    return (seen < 12) | (used == 0)
