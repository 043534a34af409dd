"""One home and its battery as a Gymnasium environment. It needs the `rl` extra."""

from math import inf
from typing import Any

import gymnasium
import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.band import automatic_bands
from sunherd_core.equipment import Limits
from sunherd_core.history import History
from sunherd_core.physics import follow_band
from sunherd_core.timeline import DAY

RATES = (-1, -0.2, 0, 0.2, 1)
"""An action is the most that the battery may take from surplus (negative) or give to the home, of its rating."""
_WIDEST = 20


class BatteryEnvironment(gymnasium.Env):  # type: ignore[misc]
    """It observes the charge, this interval's load and solar, and the hour. An episode is the whole history.

    The rewards of an episode add up to self-consumption plus self-sufficiency, but for a scale and a constant.
    """

    def __init__(self, history: History, limits: Limits, scale_kw: float | None = None) -> None:
        self.steps: list[int] = np.flatnonzero(history.present).tolist()
        self._load_kw, self._pv_kw = history.load_kw[self.steps], history.pv_kw[self.steps]
        self._limits, self._hours = limits, history.timeline.step_hours
        self.scale_kw = scale_kw or max(float(self._load_kw.mean()), 0.01)
        self._mean_pv_kw = max(float(self._pv_kw.mean()), 0.01)
        self.bands = automatic_bands(len(RATES))
        self.bands["max_charge_kw"] = np.maximum(-np.array(RATES), 0) * limits.max_charge_kw
        self.bands["max_discharge_kw"] = np.maximum(RATES, 0) * limits.max_discharge_kw
        angle = 2 * np.pi * (history.calendar.local(history.timeline.starts[self.steps]) % DAY) / DAY
        load, pv = self._load_kw / self.scale_kw, self._pv_kw / self.scale_kw
        seen = np.column_stack([0 * load, load, pv, np.tanh(3 * (load - pv)), np.sin(angle), np.cos(angle)])
        self._seen = np.clip(seen, -_WIDEST, _WIDEST).astype(np.float32)
        self.action_space = gymnasium.spaces.Discrete(len(RATES))
        self.observation_space = gymnasium.spaces.Box(-_WIDEST, _WIDEST, self._seen.shape[1:], np.float32)
        self._now, self._soc_kwh = 0, limits.min_soc_kwh

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self._now, self._soc_kwh = 0, self._limits.min_soc_kwh
        return self._observe(), {}

    def step(self, action: int) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        load_kw, pv_kw = float(self._load_kw[self._now]), float(self._pv_kw[self._now])
        battery_kw, _, self._soc_kwh = follow_band(
            self._limits, self.bands[action], self._soc_kwh, load_kw, pv_kw, inf, self._hours
        )
        # Against no battery at all, which takes the weather's noise out of the reward.
        reward = max(battery_kw, 0) / self.scale_kw + max(-battery_kw, 0) / self._mean_pv_kw
        self._now += 1
        return self._observe(), reward, False, self._now == len(self.steps), {}

    def _observe(self) -> Floats:
        observation = self._seen[min(self._now, len(self.steps) - 1)].copy()
        observation[0] = self._soc_kwh / (self._limits.capacity_kwh or 1)
        return observation
