"""The true optimum: one plan for the whole period."""

import warnings

from sunherd_core.physics import Flows
from sunherd_optimiser.hindsight import best_flows
from sunherd_studies.backtest.case import Case

_SEARCH_SECONDS = 60.0


class InexactOptimumWarning(UserWarning):
    pass


def perfect(case: Case) -> Flows:
    flows, optimal = best_flows(case.limits, case.load_kw, case.pv_kw, case.prices, _SEARCH_SECONDS)
    doubts = {
        f"{case.history.site} on {case.tariff.name}: `perfect` is the best plan found, not proven.": not optimal,
        f"{case.tariff.name} has stepped rates, for which `perfect` is close to the optimum but not proven.": bool(
            case.prices.import_steps or case.prices.export_steps
        ),
    }
    for doubt in filter(doubts.get, doubts):
        warnings.warn(doubt, InexactOptimumWarning, stacklevel=1)
    return flows
