"""One plan for given forecasts and prices: the call behind `sunherd plan` and POST /v1/plan."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from sunherd_core.equipment import Battery, Grid, Limits
from sunherd_core.spec import Amount, Instant, Signed, Spec
from sunherd_optimiser.lp import SEARCH_SECONDS, solve_lp
from sunherd_optimiser.problem import PeakCharge, Problem, bill_of, breaches_of, fair_leftover_value

MAX_STEPS = 10_000
Amounts = Annotated[list[Amount], Field(min_length=1, max_length=MAX_STEPS)]
PriceList = Annotated[list[Signed], Field(min_length=1, max_length=MAX_STEPS)]


class BatteryNow(Battery):
    soc_kwh: Amount
    target_soc_kwh: Amount = Field(0, description="The least wanted at the end; a shortfall is a breach")

    @model_validator(mode="after")
    def _charge_fits(self) -> Self:
        if self.soc_kwh > self.capacity_kwh:
            raise ValueError("soc_kwh is above capacity_kwh")
        return self


class RequestDemandCharge(Spec):
    price_per_kw: Amount
    peak_so_far_kw: Amount = 0


class PlanRequest(Spec):
    start: Instant
    step_minutes: int = Field(ge=1, le=1440)
    load_kw: Amounts
    pv_kw: Amounts
    import_price: PriceList
    export_price: PriceList
    leftover_value: Signed | None = Field(None, description="Per kWh stored at the end")
    battery: BatteryNow
    grid: Grid | None = None
    export_limit_kw: Amounts | None = Field(None, description="A limit for each step, beside the grid's own")
    demand_charge: RequestDemandCharge | None = None

    @model_validator(mode="after")
    def _lengths_agree(self) -> Self:
        for name in ("pv_kw", "import_price", "export_price", "export_limit_kw"):
            if (values := getattr(self, name)) is not None and len(values) != len(self.load_kw):
                raise ValueError(f"{name} has {len(values)} values, but load_kw has {len(self.load_kw)}")
        return self

    def to_problem(self) -> Problem:
        limits, steps = Limits.of(self.battery, self.grid or Grid()), len(self.load_kw)
        buy, sell = np.array(self.import_price), np.array(self.export_price)
        demand = self.demand_charge
        return Problem(
            limits,
            self.step_minutes / 60,
            self.battery.soc_kwh,
            np.array(self.load_kw)[:, None],
            np.array(self.pv_kw)[:, None],
            buy,
            sell,
            np.array(self.export_limit_kw) if self.export_limit_kw else np.full(steps, np.inf),
            fair_leftover_value(limits, buy, sell) if self.leftover_value is None else self.leftover_value,
            (PeakCharge(demand.price_per_kw, demand.peak_so_far_kw, np.ones(steps, dtype=bool)),) if demand else (),
            self.battery.target_soc_kwh,
        )


class PlanStep(BaseModel):
    battery_kw: float
    grid_kw: float
    curtailed_kw: float
    soc_kwh: float


class PlanBreach(BaseModel):
    kind: Literal["min_soc", "import_limit", "target_soc"]
    step: int
    amount: float = Field(description="kW for the import limit, otherwise kWh")


class PlanReply(BaseModel):
    cost: float
    steps: list[PlanStep]
    breaches: list[PlanBreach]
    optimal: bool = Field(
        True,
        description=f"Present, as false, only if a search of {SEARCH_SECONDS:g} s did not prove this plan the best",
        exclude_if=bool,
    )


def plan(request: PlanRequest) -> PlanReply:
    problem = request.to_problem()
    flows, optimal = solve_lp(problem)
    steps = (np.round(flows, 6) + 0.0).T.tolist()  # Adding zero turns -0.0 into 0.0.
    return PlanReply.model_validate(
        {
            "cost": round(bill_of(problem, flows.grid_kw), 6) + 0.0,
            "steps": [dict(zip(flows._fields, step, strict=True)) for step in steps],
            "breaches": [
                breach._asdict() | {"amount": round(breach.amount, 6)} for breach in breaches_of(problem, flows)
            ],
            "optimal": optimal,
        }
    )
