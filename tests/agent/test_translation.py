from math import inf

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from sunherd_agent.driver import Setting
from sunherd_agent.translation import Situation, setting_for
from sunherd_core.band import Band
from sunherd_core.equipment import Battery, Grid, Limits
from sunherd_core.physics import follow_band

LIMITS = Limits.of(Battery(capacity_kwh=10, max_charge_kw=4, max_discharge_kw=5), Grid())
whole = st.integers(0, 9).map(float)


@settings(max_examples=500)
@given(st.lists(whole, min_size=4, max_size=4).map(sorted), st.lists(whole, min_size=4, max_size=4), st.data())
def test_the_setting_gives_the_power_of_the_simulators_own_rule(levels, powers, data):
    """Half a kWh from any edge, where neither hysteresis nor the step's length comes into it."""
    names = ("charge_to_kwh", "reserve_kwh", "store_to_kwh", "discharge_to_kwh")
    names += ("max_charge_kw", "max_discharge_kw", "import_limit_kw", "export_limit_kw")
    band = Band(**{name: value for name, value in zip(names, levels + powers, strict=True) if data.draw(st.booleans())})
    soc_kwh, load_kw, pv_kw = data.draw(whole) + 0.5, data.draw(whole), data.draw(whole)
    limits = LIMITS._replace(
        allow_grid_charging=data.draw(st.booleans()), allow_battery_export=data.draw(st.booleans())
    )
    setting = setting_for(band, limits, Situation(soc_kwh, load_kw, pv_kw, 0, 0, Setting()))
    expected_kw = follow_band(limits, band.to_record(), soc_kwh, load_kw, pv_kw, inf, 1e-3)[0]
    assert setting.lowest_kw <= setting.highest_kw
    assert np.clip(setting.clamp(load_kw - pv_kw), -4, 5) == approx(expected_kw)


def test_a_charge_that_flickers_by_a_point_does_not_flip_the_mode():
    last, modes = Setting(), []
    for soc_kwh in (5.5, 5.9, 6.0, 5.9, 6.1, 5.9, 6.0, 6.3):
        last = setting_for(Band(charge_to_kwh=6), LIMITS, Situation(soc_kwh, 1, 0, 0, 0, last))
        modes.append(last.mode)
    assert modes == ["charge", "charge", "limit", "limit", "limit", "limit", "limit", "automatic"]
