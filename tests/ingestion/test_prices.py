import pytest
from pytest import approx

from sunherd_core.errors import InputError
from sunherd_core.tariffs.series import Quote
from sunherd_ingestion.files.prices import read_quotes
from sunherd_ingestion.prices.amber import fetch_amber
from sunherd_ingestion.prices.feeds import refresh_prices
from tests.support.harness import at
from tests.support.web import serving

AEMO = "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\nNSW1,2025/02/01 00:05:00,7000,-40,TRADE\n"


@pytest.mark.parametrize(
    ("month", "first", "count"),
    [
        ("201207", ("2012-07-01T00:00+10:00", "2012-07-01T00:30+10:00", 0.05704), 31 * 48),
        ("202501", ("2025-01-01T00:00+10:00", "2025-01-01T00:05+10:00", 0.13803), 31 * 288),
    ],
)
def test_aemos_prices_are_per_mwh_and_stamped_at_their_end_in_market_time(reference, month, first, count):
    quotes = read_quotes([reference / f"data/prices/PRICE_AND_DEMAND_{month}_NSW1.csv"], "nsw")["nsw"]
    assert (quotes[0][:3], len(quotes)) == ((at(first[0]), at(first[1]), approx(first[2])), count)


@pytest.mark.parametrize(
    "text",
    [
        AEMO,
        AEMO.replace("2025/02/01 00:05:00", "1/02/2025 0:05"),
        "start,price\n2025-01-31T14:00Z,-0.04\n2025-01-31T14:05Z,\n",
    ],
    ids=["aemo", "saved by a spreadsheet", "plain"],
)
def test_each_form_of_price_file_gives_the_same_quote(tmp_path, text):
    (tmp_path / "prices.csv").write_text(text)
    assert read_quotes([tmp_path], "nsw") == {"nsw": [Quote(at("2025-01-31T14:00Z"), at("2025-01-31T14:05Z"), -0.04)]}


def test_two_regions_do_not_make_one_series(tmp_path):
    for region in ("NSW1", "VIC1"):
        (tmp_path / f"{region}.csv").write_text(AEMO.replace("NSW1", region))
    with pytest.raises(InputError, match=r"VIC1.csv, line 2: mixes the regions"):
        read_quotes([tmp_path], "nem")


def test_the_amber_feed_stores_dollars_and_a_feed_in_price_that_is_positive_when_paid(
    reference, start_service, database_url
):
    reply, asked = (reference / "data/prices/site_prices_2024-09-04.json").read_bytes(), []
    with serving(lambda path, headers: asked.append((path, headers["Authorization"])) or (200, reply)) as url:
        feed = {"amber_url": url, "amber_token": "psk_1", "amber_sites": {"amber": "01F"}}
        service = start_service(database_url, now=at("2024-09-04T00:00Z"), **feed)
        refresh_prices(service.runtime)
    assert asked == [("/sites/01F/prices/current?previous=288&next=288", "Bearer psk_1")]
    bought = service.get("/prices/amber-import", start="2024-09-03T14:00Z", end="2024-09-04T14:00Z")["items"]
    assert (bought[0]["price"], bought[0]["estimated"], bought[-1]["estimated"]) == (approx(0.1563436), False, True)
    assert service.get("/prices/amber-export")["items"][0]["price"] == approx(-0.0457731)  # Spot was negative.


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (401, b"", "token was refused"),
        (429, b"", "too many"),
        (200, b"<html>", "not JSON"),
        (200, b'[{"type": "x"}]', "perKwh"),
    ],
)
def test_ambers_failures_are_named(status, body, cause):
    with serving(lambda *_: (status, body)) as url, pytest.raises(InputError, match=cause):
        fetch_amber(url, "psk_1", "01F", "amber")
