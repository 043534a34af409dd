"""Burgio and others' equations 1 to 3: a PV array's output from the weather."""

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.errors import InputError
from sunherd_core.history import Weather
from sunherd_core.timeline import DAY, Timeline, resample

HEATING = {"ground": 0.035, "building": 0.050}
"""Degrees above the air's, for each W/m2."""
_LOSS_PER_DEGREE = 0.004982
_TEST_C, _TEST_W_M2 = 25, 1000
_YEAR_DAYS = 365.2425


def output_per_kw(radiation_w_m2: Floats, air_c: Floats, mounting: str, losses_pct: float) -> Floats:
    radiation_w_m2 = np.maximum(radiation_w_m2, 0)
    module_c = air_c + HEATING[mounting] * radiation_w_m2
    thermal = np.maximum(1 - _LOSS_PER_DEGREE * (module_c - _TEST_C), 0)
    return radiation_w_m2 / _TEST_W_M2 * thermal * (1 - losses_pct / 100)


def modelled_output(weather: Weather, timeline: Timeline, mounting: str, losses_pct: float) -> Floats:
    """For each kW. Where the weather does not reach, the same days of its nearest year stand in."""
    if missing := [name for name in ("ghi_w_m2", "temperature_c") if name not in weather.columns]:
        raise InputError(f"the weather has no {missing[0]}, which the model of the panels needs")
    made = output_per_kw(weather.columns["ghi_w_m2"], weather.columns["temperature_c"], mounting, losses_pct)
    source, output = weather.timeline, np.full(timeline.count, np.nan)
    earliest, latest = (
        (span / DAY / _YEAR_DAYS) for span in (source.start - timeline.end, source.end - timeline.start)
    )
    for years in sorted(range(int(earliest) - 1, int(latest) + 2), key=abs):
        shifted = Timeline(timeline.start + round(years * _YEAR_DAYS) * DAY, timeline.step, timeline.count)
        output = np.where(np.isnan(output), resample(made, source, shifted), output)
    return output
