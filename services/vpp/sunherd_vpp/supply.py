"""From homes' offers to what can be counted on: less a margin, fairly priced, and with enough left to recover on."""

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_vpp.flow import Supply
from sunherd_vpp.offers import Offers
from sunherd_vpp.projection import (
    BASELINE,
    ENERGY,
    GRID,
    HEADROOM,
    NATURAL,
    PREPARED,
    PREPARED_COST,
    SLOT_HOURS,
    STORED_COST,
)
from sunherd_vpp.request import UP

FAIRNESS = 0.01
"""Added to a home's cost of a kWh for each batteryful that it has given lately, so that like homes take turns."""


def dependable_shares(offers: Offers, margin_pct: float) -> Floats:
    return np.minimum([member.record for member in offers.members], 1 - margin_pct / 100)


def fairness_costs(offers: Offers) -> Floats:
    return FAIRNESS * np.array([member.recent_use for member in offers.members])


def supply_of(offers: Offers, margin_pct: float) -> Supply:
    share, fairness = dependable_shares(offers, margin_pct), fairness_costs(offers)
    stored_cost = offers.figures[:, STORED_COST]
    # A flow takes the cheaper energy first, whereas a battery gives what it has before what was prepared.
    prepared_cost = np.maximum(offers.figures[:, PREPARED_COST], stored_cost + 1e-3)
    return Supply(
        offers.during(HEADROOM) * offers.hours * share[:, None],
        offers.during(ENERGY) * share[:, None],
        offers.figures[:, PREPARED] * share,
        (stored_cost + fairness) / share,
        (prepared_cost + fairness) / share,
        _recovery_kwh(offers, share) if offers.sign == UP else 0.0,
    )


def _recovery_kwh(offers: Offers, share: Floats) -> float:
    """Emptied batteries would put their homes' whole load on the grid at once.

    For an hour, the group's import is held to the highest that its baseline has been since the event began.
    """
    grid_kw = offers.by_slot[:, GRID].sum(axis=0)
    allowed_kw = np.maximum.accumulate(np.maximum(grid_kw, 0))
    slack_kw = (allowed_kw - grid_kw)[offers.window.slots.count :]
    # What lies under a household's reserve still serves that household.
    own_kwh = np.array([member.reserve_kwh - member.site.battery.min_soc_kwh for member in offers.members])
    serving_kw = np.maximum(offers.after(BASELINE) - own_kwh[:, None], 0) * (share * offers.available)[:, None]
    return float(np.maximum(serving_kw.sum(axis=0) - slack_kw, 0).sum() * SLOT_HOURS)


def drift_kw(offers: Offers) -> Floats:
    """What homes that an earlier event has spent will fall behind their baselines, which others must make up."""
    return np.maximum(offers.sign * (offers.during(BASELINE) - offers.during(NATURAL)), 0).sum(axis=0)
