"""What every study asks of its tariffs."""

from collections.abc import Sequence

from sunherd_core.errors import InputError
from sunherd_core.history import History
from sunherd_core.tariffs.model import Tariff


def check_tariffs(tariffs: Sequence[Tariff]) -> None:
    names = [tariff.name for tariff in tariffs]
    if len(set(names)) < len(names):
        raise InputError(f"two tariffs are named {max(names, key=names.count)}")
    if len(currencies := {tariff.currency for tariff in tariffs}) > 1:
        raise InputError(f"the tariffs are in {' and '.join(sorted(currencies))}, whose bills cannot be added up")


def clock_is_unknown(history: History) -> bool:
    return history.calendar.timezone is None and all(offset == 0 for _, offset in history.calendar.offsets)


def check_clock(history: History, tariff: Tariff) -> None:
    by_the_hour = tariff.clock in ("local", "standard") and not all(window.always for window in tariff.windows)
    if by_the_hour and clock_is_unknown(history):
        raise InputError(
            f"the times of site {history.site} are all in UTC, and tariff {tariff.name} depends on the local hour; "
            "give the time zone with --timezone or --sites"
        )
