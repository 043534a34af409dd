import numpy as np
import pytest
from pytest import approx

from sunherd_core.calendar import Calendar
from sunherd_core.errors import InputError
from sunherd_core.tariffs.billing import bill
from sunherd_core.tariffs.builtin import BUILT_IN
from sunherd_core.tariffs.model import Tariff
from sunherd_core.tariffs.prices import natural_step, prices_on
from sunherd_core.tariffs.series import MissingPricesError, PriceSeries, Quote
from sunherd_core.timeline import DAY, HOUR, Timeline
from tests.support.harness import MIDNIGHT, at

SYDNEY = Calendar("Australia/Sydney", "AU-NSW")


def tariff(*rates, **more):
    return Tariff.parse({"name": "t", "import_rates": rates or [{"price": 0}]} | more)


def price_at(tariff, time, calendar=SYDNEY):
    return prices_on(tariff, calendar, Timeline(at(time), 300, 1)).import_price[0]


@pytest.mark.parametrize(
    ("number", "time", "price"),
    [
        (1, "2026-01-05T07:30+11:00", 0.234),  # 06:30 standard time
        (1, "2026-01-05T23:30+11:00", 0.436),
        (1, "2026-01-26T12:00+11:00", 0.436),  # Australia Day, not observed
        (6, "2026-01-05T14:00+11:00", 0.549),
        (6, "2026-01-26T14:00+11:00", 0.25),
        (6, "2026-01-10T14:00+11:00", 0.25),  # Saturday
        (7, "2026-01-10T14:00+11:00", 0.178),
        (8, "2026-01-26T08:00+11:00", 0.361),
        (9, "2026-01-11T17:00+11:00", 0.275),
        (10, "2026-01-05T22:00+11:00", 0.203),
    ],
)
def test_the_papers_tariffs_follow_their_clocks_and_holidays(number, time, price):
    assert price_at(BUILT_IN[f"bean-khan-{number}"], time) == price


def test_a_season_may_wrap_new_year_and_a_window_midnight():
    summer = tariff(
        {"price": 0.5, "from_date": "11-01", "to_date": "03-31", "start": "22:00", "end": "02:00"}, {"price": 0.2}
    )
    times = ["2026-03-31T23:00+11:00", "2026-04-01T01:00+11:00", "2026-01-01T01:55+11:00", "2026-01-01T02:00+11:00"]
    assert [price_at(summer, time) for time in times] == [0.5, 0.2, 0.5, 0.2]


def test_adelaide_is_planned_by_the_half_hour_with_its_edges_on_local_hours():
    adelaide, six = Calendar("Australia/Adelaide"), BUILT_IN["bean-khan-6"]
    assert (natural_step(six, adelaide, MIDNIGHT), natural_step(six, SYDNEY, MIDNIGHT)) == (1800, 3600)
    assert [price_at(six, f"2026-06-01T{time}Z", adelaide) for time in ("04:25", "04:30")] == [0.25, 0.549]


def test_a_hole_in_the_rates_is_refused_rather_than_free():
    with pytest.raises(InputError, match="no import rate covers 00:00 on sat"):
        tariff({"price": 0.3, "days": ["mon", "tue", "wed", "thu", "fri"]})


@pytest.mark.parametrize(("start", "hours"), [("2026-10-04T00:00+10:00", 23), ("2026-04-05T00:00+11:00", 25)])
def test_a_short_or_long_day_carries_one_supply_charge(start, hours):
    prices = prices_on(tariff(supply_charges=[{"price_per_day": 1.1}]), SYDNEY, Timeline(at(start), HOUR, hours))
    assert bill(prices, np.zeros(hours))[0].sum() == approx(1.1)


def test_a_stepped_rate_starts_again_each_period_however_the_bill_is_cut():
    prices = prices_on(
        tariff({"price": 0.2, "steps": [{"above_kwh": 10, "price": 0.3}]}), Calendar(), Timeline(MIDNIGHT, HOUR, 48)
    )
    first, tallies = bill(prices[:15], np.ones(15))
    assert first.sum() + bill(prices[15:], np.ones(33), tallies)[0].sum() == approx(2 * (10 * 0.2 + 14 * 0.3))


def test_a_demand_charge_falls_on_each_months_highest_half_hour_in_its_window():
    charged = tariff(demand_charges=[{"price_per_kw": 10, "start": "16:00", "end": "20:00"}])
    timeline = Timeline(at("2026-03-31T00:00Z"), 300, 2 * 288)
    grid_kw = np.ones(timeline.count)
    grid_kw[[10 * 12, 17 * 12]] = 50, 13  # Outside the window; and 3 kW over its half hour.
    assert bill(prices_on(charged, Calendar(), timeline), grid_kw)[0].sum() == approx(3 * 10 + 1 * 10)


def test_export_is_paid_and_limited_by_time_of_day_and_a_gap_costs_nothing():
    rates = {"export_rates": [{"price": 0.1, "start": "01:00"}], "export_limits": [{"limit_kw": 1.5, "end": "01:00"}]}
    prices = prices_on(tariff({"price": 0.3}, **rates), Calendar(), Timeline(MIDNIGHT, HOUR, 3))
    assert prices.export_limit_kw.tolist() == [1.5, np.inf, np.inf]
    assert bill(prices, np.array([-1, -2, np.nan]))[0].tolist() == [0, -0.2, 0]


def test_23_a_missing_price_is_yesterdays_and_labelled_and_a_published_zero_stays():
    quotes = [Quote(MIDNIGHT - HOUR, MIDNIGHT, 0.26), Quote(MIDNIGHT + 22 * HOUR, MIDNIGHT + 23 * HOUR, 0.0)]
    series = {"spot": PriceSeries.of("spot", quotes)}
    prices = prices_on(tariff({"series": "spot"}), Calendar(), Timeline(MIDNIGHT + 22 * HOUR, HOUR, 2), series)
    assert (prices.import_price.tolist(), prices.estimated.tolist()) == ([0, 0.26], [False, True])


def test_prices_more_than_a_week_old_are_no_basis_for_an_estimate():
    series = {"spot": PriceSeries.of("spot", [Quote(MIDNIGHT, MIDNIGHT + HOUR, 0.2)])}
    with pytest.raises(MissingPricesError):
        prices_on(tariff({"series": "spot"}), Calendar(), Timeline(MIDNIGHT + 8 * DAY, HOUR, 1), series)


def test_a_wholesale_rate_adds_its_margin_to_a_multiple_of_the_market():
    series = {
        "spot": PriceSeries.of(
            "spot", [Quote(MIDNIGHT, MIDNIGHT + 1800, 0.1), Quote(MIDNIGHT + 1800, MIDNIGHT + HOUR, 0.3)]
        )
    }
    linked = tariff({"series": "spot", "multiplier": 1.1, "price": 0.08})
    assert prices_on(linked, Calendar(), Timeline(MIDNIGHT, HOUR, 1), series).import_price[0] == approx(0.30)
