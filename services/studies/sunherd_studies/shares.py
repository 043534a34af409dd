"""Heo and others' equations 18 and 19: self-consumption and self-sufficiency."""

from typing import NamedTuple

import numpy as np

from sunherd_core.physics import Flows


class Shares(NamedTuple):
    self_consumption: float | None
    self_sufficiency: float | None

    @classmethod
    def of(cls, load_kwh: float, pv_kwh: float, import_kwh: float, spilled_kwh: float) -> "Shares":
        return cls(1 - spilled_kwh / pv_kwh if pv_kwh else None, 1 - import_kwh / load_kwh if load_kwh else None)

    @property
    def total(self) -> float:
        return (self.self_consumption or 0) + (self.self_sufficiency or 0)


UNKNOWN = Shares(None, None)


def exchanged(flows: Flows, hours: float) -> tuple[float, float]:
    """Energy imported, and energy spilled: exported or curtailed, as the home uses neither."""
    import_kw, export_kw = np.nansum(np.maximum(flows.grid_kw, 0)), np.nansum(np.maximum(-flows.grid_kw, 0))
    return float(import_kw) * hours, float(export_kw + flows.curtailed_kw.sum()) * hours
