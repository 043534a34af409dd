"""From quantiles of load and PV to equally likely scenarios, and how one hour's scenario leads to the next."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from sunherd_core.arrays import Floats, Ints, compiled
from sunherd_core.quantiles import Quantiles

SCENARIOS = 10
REGIMES = 3
PERSISTENCE = 0.75
"""The correlation of forecast errors an hour apart, as the planner models it."""
_PATHS = 12


def scenarios_of(forecast: Quantiles) -> tuple[Floats, Floats]:
    """Load and PV in each tenth of the distribution of net load, taking their errors as independent."""
    shape = (*forecast.load_kw.shape[:-1], SCENARIOS)
    load_kw, pv_kw = _tenths(*(np.ascontiguousarray(x, np.float64).reshape(-1, SCENARIOS + 1) for x in forecast))
    return load_kw.reshape(shape), pv_kw.reshape(shape)


@compiled
def _tenths(load_quantiles: Floats, pv_quantiles: Floats) -> tuple[Floats, Floats]:
    load_kw = (load_quantiles[:, 1:] + load_quantiles[:, :-1]) / 2
    pv_kw = (pv_quantiles[:, 1:] + pv_quantiles[:, :-1]) / 2
    for row in range(len(load_kw)):
        if not pv_kw[row, -1] > 0 or np.isnan(load_kw[row, 0]):
            continue
        loads, suns = load_kw[row].copy(), pv_kw[row].copy()
        load_kw[row] = pv_kw[row] = 0
        # Merge the ten sorted lists of load less one value of PV.
        taken = np.zeros(SCENARIOS, dtype=np.int64)
        heads = loads[0] - suns
        for rank in range(SCENARIOS * SCENARIOS):
            sun = 0
            for other in range(1, SCENARIOS):
                sun = other if heads[other] < heads[sun] else sun
            load_kw[row, rank // SCENARIOS] += loads[taken[sun]] / SCENARIOS
            pv_kw[row, rank // SCENARIOS] += suns[sun] / SCENARIOS
            taken[sun] += 1
            heads[sun] = loads[taken[sun]] - suns[sun] if taken[sun] < SCENARIOS else np.inf
    return load_kw, pv_kw


@lru_cache
def regime_chain(scenarios: int, hours: float) -> tuple[Ints, Floats]:
    """The regime (low, middling or high net load) of each scenario, and each scenario's chance after each regime.

    A dull or a busy day stays so. Ranks follow a Gaussian copula, so every scenario keeps its chance overall.
    """
    regimes, correlation, grain = min(REGIMES, scenarios), PERSISTENCE**hours, 200
    regime_of = ((np.arange(scenarios) + 0.5) * regimes / scenarios).astype(np.int64)
    score = ndtri((np.arange(scenarios * grain) + 0.5) / (scenarios * grain))
    edges = ndtri(np.linspace(0, 1, scenarios + 1))
    following = np.diff(ndtr((edges - correlation * score[:, None]) / np.sqrt(1 - correlation**2)))
    return regime_of, np.array(
        [following[np.repeat(regime_of, grain) == regime].mean(axis=0) for regime in range(regimes)]
    )


@lru_cache
def sample_paths(scenarios: int, hours: float, steps: int) -> Ints:
    """Fixed runs of scenarios, in mirrored pairs, on which two plans can be compared."""
    if scenarios == 1:
        return np.zeros((1, steps), dtype=np.int64)
    correlation = PERSISTENCE**hours
    score = np.random.default_rng(0).standard_normal((_PATHS // 2, steps))
    for step in range(1, steps):
        score[:, step] = correlation * score[:, step - 1] + np.sqrt(1 - correlation**2) * score[:, step]
    return (ndtr(np.concatenate([score, -score])) * scenarios).astype(np.int64)
