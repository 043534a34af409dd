"""Equations 3 and 4: the change in stored energy is in x charge efficiency - out / discharge efficiency."""

from math import sqrt

import numpy as np
from pydantic import BaseModel, Field

from sunherd_core.arrays import Floats
from sunherd_ingestion.battery.record import Periods

FEWEST_PERIODS = 24
_OUTLIER = 6.0
"""In standard deviations, estimated from the larger residuals: a battery that rests fits exactly half the time."""


class Efficiency(BaseModel):
    single: float = Field(description="Equation 3")
    charge: float = Field(description="Equation 4")
    discharge: float = Field(description="Equation 4")
    capacity_kwh: float = Field(description="Behind the reported range of charge, if the losses are equal each way")
    round_trip: float = Field(description="From the whole balance of energy, so with standby and recalibrations")
    r_squared: float
    standard_error: float = Field(description="Of equation 4's round trip, as a share of it")
    cycles: float = Field(description="Energy out, over the stated capacity")

    @property
    def balanced(self) -> tuple[float, float]:
        """Charge and discharge efficiency in equation 4's ratio, whose product is the true round trip."""
        scale = sqrt(self.round_trip / (self.charge * self.discharge))
        return self.charge * scale, self.discharge * scale


def fit_efficiency(periods: Periods, capacity_kwh: float) -> Efficiency | None:
    """None unless the battery has charged and discharged, and its charge has moved with them."""
    whole = ~np.isnan(periods.stored_kwh)
    flows, stored_kwh = np.column_stack([periods.in_kwh, -periods.out_kwh])[whole], periods.stored_kwh[whole]
    if len(flows) < FEWEST_PERIODS or np.linalg.matrix_rank(flows) < 2 or not stored_kwh.any():
        return None
    residual = stored_kwh - flows @ np.linalg.lstsq(flows, stored_kwh)[0]
    kept = np.abs(residual) <= _OUTLIER * np.quantile(np.abs(residual), 0.95) / 1.96 + 1e-9
    per_in, per_out = slopes = np.linalg.lstsq(flows[kept], stored_kwh[kept])[0]
    if min(slopes) <= 0:
        return None
    residual = stored_kwh - flows @ slopes
    gradient = np.array([1 / per_in, -1 / per_out])
    variance = residual.var() * gradient @ np.linalg.pinv(flows.T @ flows) @ gradient
    total_in, total_out = np.abs(flows.sum(axis=0)) * slopes
    # The scale s for which s x in - out / s is the whole change in stored energy.
    scale = (stored_kwh.sum() + sqrt(stored_kwh.sum() ** 2 + 4 * total_in * total_out)) / (2 * total_in)
    return Efficiency(
        single=_single(flows[kept], stored_kwh[kept]),
        charge=per_in,
        discharge=1 / per_out,
        capacity_kwh=capacity_kwh / sqrt(per_in * per_out),
        round_trip=per_in / per_out * scale**2,
        r_squared=1 - residual.var() / stored_kwh.var(),
        standard_error=sqrt(variance),
        cycles=-flows[:, 1].sum() / capacity_kwh,
    )


def _single(flows: Floats, stored_kwh: Floats) -> float:
    """Least squares in one efficiency, whose derivative is a quartic."""
    charged, drawn = flows[:, 0], -flows[:, 1]
    quartic = np.array([charged @ charged, -charged @ stored_kwh, 0, -drawn @ stored_kwh, -drawn @ drawn])
    roots = [root.real for root in np.roots(quartic) if abs(root.imag) < 1e-9 and root.real > 0]
    return min(roots, key=lambda root: np.square(charged * root - drawn / root - stored_kwh).sum())
