"""Equation 5: the state of charge as a linear function of the last one, temperature, energy and the hour."""

import numpy as np
from pydantic import BaseModel, Field

from sunherd_core.arrays import Floats, Mask
from sunherd_core.timeline import DAY
from sunherd_ingestion.battery.efficiency import FEWEST_PERIODS
from sunherd_ingestion.battery.record import Periods

TRAINING_DAYS = 90


class Errors(BaseModel):
    """In points of charge, as in the paper's Table 10."""

    mae: float
    rmse: float
    median_ae: float
    mse: float
    r_squared: float | None


class Tracking(BaseModel):
    coefficients: dict[str, float]
    training_days: float = Field(description=f"The first {TRAINING_DAYS}, or half of a shorter record")
    one_step: Errors = Field(description="On the days after those, each step from the reported charge")
    free_running: Errors = Field(description="The same, each step from its own last estimate")


def fit_tracking(periods: Periods, capacity_kwh: float) -> Tracking | None:
    before_pct, change_pct = (100 * each / capacity_kwh for each in (periods.before_kwh, periods.stored_kwh))
    inputs = {
        "constant": np.ones(len(before_pct)),
        "last_soc_pct": before_pct,
        "battery_kwh": periods.out_kwh - periods.in_kwh,
        "hour": periods.hour,
    }
    whole = ~np.isnan(change_pct)
    if (whole & ~np.isnan(periods.temperature_c)).sum() > whole.sum() / 2:
        inputs["temperature_c"] = periods.temperature_c
        whole &= ~np.isnan(periods.temperature_c)
    rows, soc_pct = np.column_stack(list(inputs.values())), before_pct + change_pct
    steps = np.flatnonzero(whole)
    if len(steps) < 2 * FEWEST_PERIODS:
        return None
    split = min(steps[len(steps) // 2], steps[0] + TRAINING_DAYS * DAY // periods.timeline.step)
    training, tested = steps[steps < split], steps[steps >= split]
    weights = np.linalg.lstsq(rows[training], soc_pct[training])[0]
    return Tracking(
        coefficients=dict(zip(inputs, weights.tolist(), strict=True)),
        training_days=(split - steps[0]) * periods.timeline.step / DAY,
        one_step=_errors(np.clip(rows[tested] @ weights, 0, 100), soc_pct[tested]),
        free_running=_errors(_run_free(rows[tested], weights, np.diff(tested, prepend=-2) > 1), soc_pct[tested]),
    )


def _run_free(rows: Floats, weights: Floats, after_gap: Mask) -> Floats:
    """After a gap it starts again from the reported charge."""
    rest, estimates, soc_pct = rows @ weights - rows[:, 1] * weights[1], [], 0.0
    for reported_pct, other_terms, restarts in zip(rows[:, 1].tolist(), rest.tolist(), after_gap.tolist(), strict=True):
        soc_pct = min(max(other_terms + weights[1] * (reported_pct if restarts else soc_pct), 0), 100)
        estimates.append(soc_pct)
    return np.array(estimates)


def _errors(estimated: Floats, reported: Floats) -> Errors:
    error, spread = np.abs(estimated - reported), float(reported.var())
    mse = float(np.square(error).mean())
    r_squared = 1 - mse / spread if spread else None
    return Errors(mae=error.mean(), rmse=mse**0.5, median_ae=np.median(error), mse=mse, r_squared=r_squared)
