"""What a purchase is worth, from its first year's saving. Money changes hands at each year's end."""

from typing import NamedTuple

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_studies.options import Terms

PAYBACK_HORIZON_YEARS = 100


class Appraisal(NamedTuple):
    saving: float
    """In the first year, against the home as it is."""
    capital: float
    npv: float
    payback_years: float | None
    """Discounted. None if it never comes."""
    simple_payback_years: float | None
    """Capital over the first year's saving less upkeep."""
    instalment: float
    """A year's, on a loan of all the capital, with the upkeep."""
    balance: float


def annuity(amount: float, rate_pct: float, years: int) -> float:
    rate = rate_pct / 100
    return amount * rate / (1 - (1 + rate) ** -years) if rate > 1e-9 else amount / years


def present_worth(terms: Terms, years: int, fade_pct: float = 0, inflates: bool = True) -> Floats:
    """Of 1 in the first year, and of what that has become in each year after."""
    growth = (1 + inflates * terms.inflation_pct / 100) * (1 - fade_pct / 100)
    return growth ** np.arange(years) / (1 + terms.discount_pct / 100) ** np.arange(1, years + 1)


class Appraiser:
    def __init__(self, terms: Terms) -> None:
        self._terms, years = terms, PAYBACK_HORIZON_YEARS
        streams = [present_worth(terms, years, fade) for fade in (terms.fade_pct, terms.pv_fade_pct)]
        self._summed = np.cumsum([*streams, present_worth(terms, years, inflates=False)], axis=1)

    def lifetime_cost(self, yearly_bill: float) -> float:
        return yearly_bill * float(present_worth(self._terms, self._terms.years).sum())

    def appraise(self, battery_kwh: float, new_pv_kw: float, battery_saving: float, pv_saving: float) -> Appraisal:
        terms, saving = self._terms, battery_saving + pv_saving
        capital = battery_kwh * (terms.battery_cost + terms.inverter_cost) + new_pv_kw * terms.pv_cost
        capital += terms.installation_cost * (battery_kwh > 0)
        upkeep = battery_kwh * terms.upkeep + new_pv_kw * terms.pv_upkeep
        worth = np.array([battery_saving, pv_saving, -upkeep]) @ self._summed - capital
        instalment = annuity(capital, terms.loan_pct, terms.loan_years) + upkeep
        payback = None
        if capital and worth[year := int((worth >= 0).argmax())] >= 0:
            before = worth[year - 1] if year else -capital
            payback = year + float(before / (before - worth[year]))
        simple = capital / (saving - upkeep) if capital and saving > upkeep else None
        return Appraisal(
            saving, capital, float(worth[terms.years - 1]), payback, simple, instalment, saving - instalment
        )
