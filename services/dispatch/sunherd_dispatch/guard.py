"""The guard: a home follows its plans only while the evidence says that they beat automatic."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sunherd_core.arrays import Floats, Mask
from sunherd_core.storage.series import Quality, has_flag

DOUBTFUL_SCORE = 0.5
RECENT_DAYS = 14
YEAR_DAYS = 365
HINDSIGHT_DAYS = 28
# Limits are in batteryfuls: the capacity times the mean import price.
PROMISE = 0.04
"""The saving a day, with hindsight, for which a new home follows its plans at once rather than after a trial."""
WINTER_PROMISE = 0.15
"""The same when the days are short. That is a solar home's best season for plans, and the rest of its year is worse."""
LONG_DAY_HOURS = 12
PROOF = 1.5
"""The recent gain that a stopped home's plans must show, on a simulated battery, before it follows them."""
PROOF_WITH_SAVINGS = 0.25
"""The same, for a home that has already saved `PROOF`, and so can afford to be wrong."""
ALLOWANCE = 1.5
"""The loss that a home is allowed before it has any savings to draw on. A stop makes a loss final, so an ordinary
run of bad days must fit within this."""
SETBACK = 1.0
"""The recent loss that stops a home however much it has saved."""
FADED_PROOF = 0.1
"""A trial may only have caught the end of a good season. So a home that needed one, and has not yet saved `CUSHION`,
keeps what it has once its recent gain falls below this."""
CLOSING_DAYS = 65
CUSHION = 1.25
"""What a home must have saved in its year to follow plans in that year's closing days. There is no time left to win
back a loss, and the year may end with a batteryful paid for and not yet used."""


@dataclass(frozen=True)
class Evidence:
    """Savings against automatic, in sums that fade."""

    recent: float = 0.0
    """Of the plans over the last weeks: on the real battery, or on a simulated one while the home is stopped."""
    long_run: float = 0.0
    """Of the real battery over the last year."""
    hold: Literal["on_trial", "losing_money"] | None = None
    day_of_year: int = 0
    """A home's years count from its first cycle."""
    this_year: float = 0.0
    """Of the real battery. It does not fade."""
    needed_proof: bool = False
    """Whether it has ever had to prove its plans on a simulated battery."""

    @property
    def stopped(self) -> bool:
        return self.hold is not None


def first_evidence(hindsight_savings: Floats, hourly_pv_kw: Floats, batteryful: float) -> Evidence:
    """Where little could be gained, chance decides whether plans win or lose, so they must first win on trial.

    The later half of the hindsight must show the promise too, or one outage of the panels would be enough.
    """
    saving = min(hindsight_savings.sum(), 2 * hindsight_savings[len(hindsight_savings) // 2 :].sum())
    by_hour_kw = np.nansum(hourly_pv_kw.reshape(-1, 24), axis=0)
    winter = 0 < (by_hour_kw > 0.02 * by_hour_kw.max()).sum() < LONG_DAY_HOURS
    promise = WINTER_PROMISE if winter else PROMISE
    return Evidence(hold=None if saving > promise * HINDSIGHT_DAYS * batteryful else "on_trial")


def review(evidence: Evidence, real_saving: float, planned_saving: float, batteryful: float) -> Evidence:
    """The evidence after one more day of measurements."""
    recent = evidence.recent * (1 - 1 / RECENT_DAYS) + planned_saving
    long_run = evidence.long_run * (1 - 1 / YEAR_DAYS) + real_saving
    this_year, hold = evidence.this_year + real_saving, evidence.hold
    closing = evidence.day_of_year >= YEAR_DAYS - CLOSING_DAYS
    faded = evidence.needed_proof and recent < FADED_PROOF * batteryful and long_run < CUSHION * batteryful
    if (closing or faded) and -1e-9 <= this_year < CUSHION * batteryful:
        hold = hold or "on_trial"
    elif evidence.stopped:
        proof = PROOF_WITH_SAVINGS if long_run > PROOF * batteryful else PROOF
        hold = None if recent > proof * batteryful else hold
    elif recent < -SETBACK * batteryful or (recent < 0 and long_run < -ALLOWANCE * batteryful):
        hold = "losing_money"
    return Evidence(recent, long_run, hold, evidence.day_of_year, this_year, evidence.needed_proof or evidence.stopped)


def aged(evidence: Evidence, days: int) -> Evidence:
    years, day_of_year = divmod(evidence.day_of_year + days, YEAR_DAYS)
    return replace(evidence, day_of_year=day_of_year, this_year=0.0 if years else evidence.this_year)


def quality_scores(load_kw: Floats, pv_kw: Floats, flags: Floats | None = None) -> Floats:
    """For hourly data, from 0 to 1: how sound the day that ends with each hour is.

    A missing hour counts nothing, and a mended one half. A day that shows no power at all is a dead meter.
    """
    present = ~np.isnan(load_kw + pv_kw)
    sound = present * (1.0 if flags is None else 1 - has_flag(flags, Quality.REPAIRED | Quality.SPIKE) / 2)
    seen, used = (np.convolve(x, np.ones(24))[: len(present)] for x in (sound, present & (load_kw + pv_kw > 0)))
    return np.where(used > 0, seen / 24, 0.0)


def doubtful_hours(load_kw: Floats, pv_kw: Floats, flags: Floats | None = None) -> Mask:
    return quality_scores(load_kw, pv_kw, flags) <= DOUBTFUL_SCORE
