"""A whole day of nothing is a dead meter or a tripped array, not a habit to learn."""

import numpy as np

from sunherd_core.arrays import Floats, Ints, Mask, compiled

NOTHING_KW = 1e-3


@compiled
def zero_runs(power: Floats) -> Ints:
    """How many intervals of nothing end with each one."""
    runs = np.zeros(len(power), dtype=np.int64)
    for step in range(len(power)):
        if power[step] < NOTHING_KW:
            runs[step] = 1 + (runs[step - 1] if step else 0)
    return runs


@compiled
def in_outage(runs: Ints, per_day: int) -> Mask:
    """With hindsight: every interval of a run that came to last a day."""
    outage = runs >= per_day
    for step in range(len(runs) - 2, -1, -1):
        outage[step] |= outage[step + 1] and runs[step] > 0
    return outage
