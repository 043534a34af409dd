import pytest
from pytest import approx

from sunherd_core.calendar import Calendar
from sunherd_core.errors import InputError
from sunherd_core.tariffs.prices import prices_on
from sunherd_core.timeline import Timeline
from sunherd_ingestion.files.tariff import read_tariff
from sunherd_ingestion.tariffs.cdr import import_cdr
from tests.support.harness import at

WEEKDAYS = ["MON", "TUE", "WED", "THU", "FRI"]
FLAT = {"singleRate": {"rates": [{"unitPrice": "0.2"}]}}


def prices(tariff, time):
    laid_out = prices_on(tariff, Calendar("Australia/Sydney", "AU-NSW"), Timeline(at(time), 300, 1))
    return laid_out.import_price[0], laid_out.export_price[0]


def plan(*periods, **contract):
    return import_cdr({"data": {"planId": "X1@EME", "electricityContract": {"tariffPeriod": periods, **contract}}})


def timed(price, start, end, days=None):
    return {"rates": [{"unitPrice": price}], "timeOfUse": [{"days": days or [], "startTime": start, "endTime": end}]}


def test_a_real_time_of_use_plan_has_gst_on_use_and_none_on_export(reference):
    path = next((reference / "data/tariffs").glob("plan_red*"))
    first, second = read_tariff(path), read_tariff(path, feed_in=2).tariff
    assert prices(first.tariff, "2026-01-05T19:55+11:00") == approx((0.4385 * 1.1, 0.04))
    assert prices(second, "2026-01-05T20:00+11:00") == approx((0.2955 * 1.1, 0.082))
    assert prices(second, "2026-01-05T06:55+11:00") == approx((0.2198 * 1.1, 0.04))
    assert [(step.above_kwh, step.price) for step in second.export_rates[0].steps] == [(6.85, 0.027)]
    assert first.tariff.supply_charges[0].price_per_day == approx(0.9175 * 1.1)
    assert any("number 1 is used" in note for note in first.unmodelled)


def test_a_real_flat_plan(reference):
    tariff = read_tariff(next((reference / "data/tariffs").glob("plan_agl*"))).tariff
    assert prices(tariff, "2026-06-01T12:00+10:00") == approx((0.2922 * 1.1, 0.04))


@pytest.mark.parametrize(
    ("contract", "period", "peak_in_summer"),
    [({}, {}, "15:00"), ({"timeZone": "LOCAL"}, {}, "14:00"), ({"timeZone": "LOCAL"}, {"timeZone": "AEST"}, "15:00")],
)
def test_the_clock_is_the_periods_then_the_contracts_then_aest(contract, period, peak_in_summer):
    rates = {"timeOfUseRates": [timed("0.5", "14:00", "14:59"), timed("0.2", "1500", "1400")]}
    assert prices(plan(rates | period, **contract).tariff, f"2026-01-05T{peak_in_summer}+11:00")[0] == approx(0.55)


def test_public_holidays_take_the_rate_that_lists_them():
    rates = [
        timed("0.5", "00:00", "00:00", WEEKDAYS),
        timed("0.2", "00:00", "23:59", ["SAT", "SUN", "PUBLIC_HOLIDAYS"]),
    ]
    tariff = plan({"timeOfUseRates": rates}).tariff
    assert [prices(tariff, f"2026-01-{day}T12:00+11:00")[0] for day in (26, 27)] == approx([0.22, 0.55])


def test_seasons_cover_the_leap_day_and_blocks_add_up():
    blocks = [{"unitPrice": "0.2", "volume": 10}, {"unitPrice": "0.3", "volume": 5}, {"unitPrice": "0.4"}]
    summer = {"startDate": "12-01", "endDate": "02-28", "singleRate": {"period": "P1D", "rates": blocks}}
    tariff = plan(summer, FLAT | {"startDate": "03-01", "endDate": "11-30"}).tariff
    assert [(step.above_kwh, step.price) for step in tariff.import_rates[0].steps] == [(10, 0.33), (15, 0.44)]


def test_a_demand_charge_is_imported_and_what_cannot_be_modelled_is_said():
    demand = {"amount": "0.3", "measureUnit": "KVA", "startTime": "15:00", "endTime": "20:59", "chargePeriod": "DAY"}
    supply = {"dailySupplyCharge": "1"}
    imported = plan(FLAT | supply, {"demandCharges": [demand]} | supply, controlledLoad=[{}], discounts=[{}])
    [charge], [daily] = imported.tariff.demand_charges, imported.tariff.supply_charges
    assert (charge.price_per_kw, charge.per_day, charge.end, daily.price_per_day) == (0.33, True, "21:00", 1.1)
    assert all(
        any(word in note for note in imported.unmodelled) for word in ("KVA", "Controlled load", "Discounts", "feed-in")
    )


@pytest.mark.parametrize(
    ("periods", "cause"),
    [
        ([{"timeOfUseRates": [timed("0.5", "14:00", "19:59")]}], "no import rate covers"),
        ([{"timeOfUseRates": [timed("0.5", "2pm", "19:59")]}], "'2pm' is not a time"),
        ([FLAT, FLAT], "two sets of usage rates"),
        ([{"singleRate": {"rates": [{"unitPrice": "free"}]}}], "unitPrice"),
    ],
)
def test_a_plan_that_would_bill_wrongly_is_refused(periods, cause):
    with pytest.raises(InputError, match=cause):
        plan(*periods)
