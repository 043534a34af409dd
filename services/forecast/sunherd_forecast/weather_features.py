"""Weather as model inputs, after section IV of Bean and Khan."""

from collections.abc import Mapping, Sequence

import numpy as np

from sunherd_core.arrays import Floats

GHI, TEMPERATURE, HUMIDITY, PRESSURE = "ghi_w_m2", "temperature_c", "humidity_pct", "pressure_hpa"
WIND_U, WIND_V, CLOUD = "wind_u_m_s", "wind_v_m_s", "cloud_pct"
STANDARD = (GHI, TEMPERATURE, HUMIDITY, PRESSURE, WIND_U, WIND_V, CLOUD)
NEAREST = "nearest_"
"""The prefix of a column taken from the nearest grid point. Plain names are weighted by inverse distance."""


def shifted(values: Floats, steps: int) -> Floats:
    """The value `steps` later, or the present one where that is unknown."""
    later = values.take(np.arange(steps, len(values) + steps), mode="clip")
    return np.where(np.isnan(later), values, later)


def smoothed(values: Floats, reach: int) -> Floats:
    """The mean of what is present within `reach` steps."""
    present, window = ~np.isnan(values), np.ones(2 * reach + 1)
    total, count = (
        np.convolve(x, window)[reach : reach + len(values)] for x in (np.where(present, values, 0), present)
    )
    return np.where(present, total / np.maximum(count, 1), np.nan)


def wind_chill_c(temperature_c: Floats, wind_m_s: Floats) -> Floats:
    """The North American index of 2001, which takes wind in km/h."""
    wind = (3.6 * wind_m_s) ** 0.16
    return 13.12 + 0.6215 * temperature_c - 11.37 * wind + 0.3965 * temperature_c * wind


def module_temperature_c(temperature_c: Floats, ghi_w_m2: Floats, wind_m_s: Floats) -> Floats:
    """Sandia's model, with its coefficients for an open-rack glass and polymer module."""
    return temperature_c + ghi_w_m2 * np.exp(-3.56 - 0.075 * wind_m_s)


def paper_features(columns: Mapping[str, Floats], quantity: str, per_hour: int, prefix: str = "") -> dict[str, Floats]:
    """Those of the paper's weather features that the columns allow."""
    have = {name: columns[prefix + name] for name in STANDARD if prefix + name in columns}
    features = {name: values for name, values in have.items() if quantity == "pv" or name in (TEMPERATURE, HUMIDITY)}
    if quantity == "pv":
        if GHI in have:
            features |= {f"ghi{hours:+}h": shifted(have[GHI], hours * per_hour) for hours in (-3, -2, -1, 1, 2, 3)}
        if PRESSURE in have:
            for hours in (1, 3):
                features[f"pressure_rise_{hours}h"] = have[PRESSURE] - shifted(have[PRESSURE], -hours * per_hour)
        if {GHI, CLOUD} <= have.keys():
            features["cloud_times_ghi"] = have[CLOUD] * have[GHI]
        if {TEMPERATURE, WIND_U, WIND_V} <= have.keys():
            wind = np.hypot(have[WIND_U], have[WIND_V])
            features["wind_chill_c"] = wind_chill_c(have[TEMPERATURE], wind)
            if GHI in have:
                features["module_temperature_c"] = module_temperature_c(have[TEMPERATURE], have[GHI], wind)
    return {prefix + name: values for name, values in features.items()}


def further_columns(names: Sequence[str]) -> list[str]:
    """Columns beyond the paper's, which a user's weather file may add."""
    return [name for name in names if name.removeprefix(NEAREST) not in STANDARD]


def pooled_features(columns: Mapping[str, Floats], quantity: str, per_hour: int) -> list[Floats]:
    """The paper's features, and means over nearby hours, which forgive a forecast that is early or late."""
    further = further_columns(list(columns))
    features = [*paper_features(columns, quantity, per_hour).values(), *(columns[name] for name in further)]
    for name in [*([CLOUD, HUMIDITY] if quantity == "pv" else [TEMPERATURE, GHI]), *further]:
        if name in columns:
            features += [smoothed(columns[name], hours * per_hour) for hours in ((1, 4) if quantity == "pv" else (6,))]
    return features
