"""One minute's sharing of power between homes."""

from collections.abc import Sequence

import numpy as np

from sunherd_core.arrays import Floats, Mask

LEAST_STEP_KW = 0.1
"""Agents do not write a smaller change, so a correction goes to a few homes in steps of this or more."""
DRIFT_KW = 0.3
"""How far a home's command may stray from its fair share before it is changed."""


def fill(wanted_kw: float, tiers: Sequence[Floats]) -> Floats:
    """Each tier is a ceiling for every home. They rise together, and a tier is begun when the last one is full."""
    given_kw = np.zeros(len(tiers[0]))
    for ceiling_kw in tiers:
        room_kw = np.maximum(ceiling_kw - given_kw, 0)
        if (total_kw := room_kw.sum()) > 0:
            given_kw += room_kw * min(max(wanted_kw - given_kw.sum(), 0) / total_kw, 1)
    return given_kw


def cheapest(wanted_kw: float, offered_kw: Floats, cost: Floats) -> Floats:
    """The offers of as few homes as cover `wanted_kw`, and no others."""
    order, taken_kw = np.argsort(cost, kind="stable"), np.zeros(len(cost))
    taken_kw[order] = offered_kw[order] * (np.cumsum(offered_kw[order]) - offered_kw[order] < wanted_kw)
    return taken_kw


def with_few_changes(
    ideal_kw: Floats, standing_kw: Floats, lowest_kw: Floats, highest_kw: Floats, keep: Mask
) -> Floats:
    """Nearly the ideal total, while most homes that may `keep` their standing power do."""
    near = np.abs(ideal_kw - standing_kw) <= np.maximum(DRIFT_KW, 0.1 * np.abs(ideal_kw))
    kept = keep & near & (standing_kw >= lowest_kw - 0.05) & (standing_kw <= highest_kw + 0.05)
    power_kw = np.where(kept, standing_kw, ideal_kw)
    error_kw = float((ideal_kw - power_kw).sum())
    sign = 1 if error_kw > 0 else -1
    room_kw = np.maximum(sign * ((highest_kw if sign > 0 else lowest_kw) - power_kw), 0) * kept
    behind_kw = sign * (ideal_kw - power_kw)
    for home in np.argsort(-behind_kw).tolist():
        if sign * error_kw < LEAST_STEP_KW / 2:
            break
        step_kw = min(max(min(behind_kw[home], sign * error_kw), LEAST_STEP_KW), room_kw[home])
        if step_kw >= LEAST_STEP_KW / 2:
            power_kw[home] += sign * step_kw
            error_kw -= sign * step_kw
    return power_kw
