"""The ten tariffs of Bean and Khan's Table II, in dollars."""

from sunherd_core.tariffs.model import WEEK, Rate, Tariff, Weekday

_WORKDAYS = WEEK[:5]


def _peak(price: float, start: str, end: str, days: tuple[Weekday, ...] = _WORKDAYS, holidays: bool = True) -> Rate:
    on_holidays = "include" if holidays else "exclude"
    return Rate.parse(
        {"label": "peak", "price": price, "start": start, "end": end, "days": days, "holidays": on_holidays}
    )


def _shoulder(price: float, days: tuple[Weekday, ...]) -> Rate:
    return Rate(label="shoulder", price=price, start="07:00", end="22:00", days=days)


def _tariff(number: int, feed_in: float, off_peak: float, *dearer: Rate) -> Tariff:
    return Tariff(
        name=f"bean-khan-{number}",
        description=f"Tariff {number} of Bean and Khan, Table II",
        clock="standard" if number <= 5 else "local",
        import_rates=(*dearer, Rate(label="off-peak", price=off_peak)),
        export_rates=(Rate(price=feed_in),),
    )


BUILT_IN = {
    tariff.name: tariff
    for tariff in (
        _tariff(1, 0.113, 0.234, _peak(0.436, "07:00", "23:00")),
        _tariff(2, 0.113, 0.203, _peak(0.365, "07:00", "23:00")),
        _tariff(3, 0.113, 0.206, _peak(0.403, "07:00", "23:00")),
        _tariff(4, 0.113, 0.216, _peak(0.406, "07:00", "23:00")),
        _tariff(5, 0.113, 0.188, _peak(0.404, "07:00", "23:00")),
        _tariff(6, 0.125, 0.152, _peak(0.549, "14:00", "20:00", holidays=False), _shoulder(0.25, WEEK)),
        _tariff(7, 0.125, 0.178, _peak(0.421, "13:00", "20:00", holidays=False), _shoulder(0.323, _WORKDAYS)),
        _tariff(
            8, 0.125, 0.186, _peak(0.361, "07:00", "09:00"), _peak(0.361, "17:00", "20:00"), _shoulder(0.338, _WORKDAYS)
        ),
        _tariff(
            9,
            0.125,
            0.144,
            _peak(0.275, "07:00", "09:00", WEEK),
            _peak(0.275, "17:00", "20:00", WEEK),
            _shoulder(0.19, WEEK),
        ),
        _tariff(10, 0.11, 0.203, _peak(0.36, "16:00", "20:00", holidays=False), _shoulder(0.256, WEEK)),
    )
}
