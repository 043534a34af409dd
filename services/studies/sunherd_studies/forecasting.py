"""A forecast between two times, from a model fitted on all that came before."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TextIO
from zoneinfo import ZoneInfo

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.csv_output import csv_cell
from sunherd_core.errors import InputError
from sunherd_core.history import History
from sunherd_core.site import ForecasterName
from sunherd_core.timeline import DAY, Timeline, to_seconds
from sunherd_forecast.per_site import PerSite
from sunherd_forecast.pooled import ONCE, fit_pooled
from sunherd_forecast.query import QUANTITIES, Forecaster, Quantity, Query, power_of
from sunherd_ingestion.files.stamps import parse_stamp

COLUMNS = ["site", "start", "quantity", "quantile", "kwh"]
MAX_DAYS = 92
MAX_QUANTILES = 199


@dataclass(frozen=True)
class SiteForecast:
    history: History
    quantity: Quantity
    timeline: Timeline
    levels: tuple[float, ...]
    kwh: Floats

    def rows(self) -> Iterator[tuple[str, str, str, float, float]]:
        """Stamps carry the site's own offset."""
        for start, energies in zip(self.history.calendar.stamps(self.timeline.starts), self.kwh.tolist(), strict=True):
            for level, kwh in zip(self.levels, energies, strict=True):
                yield self.history.site, start, self.quantity, level, round(kwh, 6)


def forecast_between(
    histories: Sequence[History], start: str, end: str, quantiles: Sequence[float], name: ForecasterName
) -> tuple[list[SiteForecast], list[str]]:
    """The forecasts, and what their reader should know."""
    levels = tuple(sorted({float(level) for level in quantiles}))
    if not 0 < len(levels) <= MAX_QUANTILES or not all(0 < level < 1 for level in levels):
        raise InputError(f"give 1 to {MAX_QUANTILES} quantiles, each between 0 and 1, such as 0.1,0.5,0.9")
    spans = {history.site: _span(history, start, end) for history in histories}
    forecasts, notes = [], []
    if any(history.from_grid_meter for history in histories):
        notes.append("The history is a grid meter's: load and PV here mean import and export.")
    for step in sorted({history.timeline.step for history in histories}):
        past = [_until(each, spans[each.site].start) for each in histories if each.timeline.step == step]
        horizon = max(spans[each.site].end - each.timeline.end for each in past)
        forecaster: Forecaster = (
            PerSite(levels) if name == "per-site" else fit_pooled(past, levels, min(horizon, MAX_DAYS * DAY), ONCE)
        )
        for history in past:
            for quantity in QUANTITIES:
                if not np.isnan(power_of(history, quantity)).all():
                    forecasts += _forecast(forecaster, history, quantity, spans[history.site], levels, notes)
            if np.isnan([history.load_kw, history.pv_kw]).all():
                notes.append(f"{history.site} is left out: it has no history before {start}.")
    if not forecasts:
        raise InputError("nothing to forecast. " + " ".join(notes[:3]))
    return forecasts, notes


def _span(history: History, start: str, end: str) -> Timeline:
    """The site's intervals that start between the two times."""
    first, last = _instant(history, start, "--from"), _instant(history, end, "--to")
    if not 0 < last - first <= MAX_DAYS * DAY:
        raise InputError(f"--to must come after --from, by at most {MAX_DAYS} days")
    step = history.timeline.step
    span = Timeline.covering(first + (history.timeline.start - first) % step, last, step)
    if not span.count:
        raise InputError(f"no interval of site {history.site} starts between --from and --to")
    return span


def _instant(history: History, text: str, option: str) -> int:
    """A time without an offset is on the site's clock."""
    try:
        moment = parse_stamp(text.strip())
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    if moment.tzinfo:
        return to_seconds(moment)
    as_utc = to_seconds(moment.replace(tzinfo=ZoneInfo("UTC")))
    instant = as_utc
    for _ in range(2):  # The second pass corrects a first guess on the far side of a clock change.
        instant += as_utc - int(history.calendar.local(np.array([instant]))[0])
    return instant


def _until(history: History, instant: int) -> History:
    """Up to the last reading before `instant`."""
    timeline = history.timeline
    count = max(timeline.index(instant), 0)
    known = np.flatnonzero(~(np.isnan(history.load_kw[:count]) & np.isnan(history.pv_kw[:count])))
    return history.on(Timeline(timeline.start, timeline.step, int(known[-1]) + 1 if known.size else 0))


def _forecast(
    forecaster: Forecaster,
    history: History,
    quantity: Quantity,
    span: Timeline,
    levels: tuple[float, ...],
    notes: list[str],
) -> list[SiteForecast]:
    subject = f"{history.site}'s {'PV' if quantity == 'pv' else 'load'}"
    if span.start - history.timeline.end > MAX_DAYS * DAY:
        notes.append(f"{subject} is left out: its history ends more than {MAX_DAYS} days before the forecast.")
        return []
    leads = (span.starts - history.timeline.end) // span.step
    [answer] = forecaster.predict([Query(history, np.full(span.count, history.timeline.count), leads)], quantity)
    if np.isnan(answer.power_kw).any():
        notes.append(f"{subject} is left out: it has too little recent history.")
        return []
    if history.weather and (blind := int((~answer.used_weather).sum())):
        notes.append(f"{subject}: {blind} of {span.count} intervals are forecast from history alone, without weather.")
    return [SiteForecast(history, quantity, span, levels, answer.power_kw.astype(float) * span.step_hours)]


def write_forecasts(forecasts: Sequence[SiteForecast], file: TextIO) -> None:
    file.write(",".join(COLUMNS) + "\n")
    for each in forecasts:
        site = csv_cell(each.history.site)
        file.writelines(
            f"{site},{start},{quantity},{level},{kwh:.6f}\n" for _, start, quantity, level, kwh in each.rows()
        )
