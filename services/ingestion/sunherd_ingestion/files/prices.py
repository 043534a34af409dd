"""Price files: AEMO's, a saved reply from Amber, or plain `start,price` rows."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.errors import InputError
from sunherd_core.tariffs.series import Quote
from sunherd_core.textfile import parse_json
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR
from sunherd_ingestion.files.delimited import find_table
from sunherd_ingestion.files.documents import read_documents
from sunherd_ingestion.files.layout import lay_out
from sunherd_ingestion.files.stamps import read_stamps
from sunherd_ingestion.files.table import Table
from sunherd_ingestion.files.zones import MARKET_TIME, instants_of
from sunherd_ingestion.prices.amber import quotes_in

LIMIT_MB = 100
_AEMO, _PLAIN = {"settlementdate", "rrp"}, {"start", "price"}


def read_quotes(paths: Sequence[Path], name: str) -> dict[str, list[Quote]]:
    """By series. A folder stands for its CSV files."""
    series: dict[str, list[Quote]] = {}
    regions: set[str] = set()
    for given in paths:
        if not (files := sorted(given.glob("*.[cC][sS][vV]")) if given.is_dir() else [given]):
            raise InputError("holds no CSV file", given)
        for path in files:
            for key, quotes in _read(path, name, regions).items():
                series.setdefault(key, []).extend(quotes)
    return series


def _read(path: Path, name: str, regions: set[str]) -> dict[str, list[Quote]]:
    documents = read_documents(path, LIMIT_MB)
    if documents[0].text.lstrip().startswith(("[", "{")):
        document = parse_json(documents[0].text, path)
        try:
            return quotes_in(document, name)
        except InputError as error:
            raise InputError(str(error), path) from None
    expected = "SETTLEMENTDATE and RRP, or start and price"
    table = find_table(documents, lambda names: names >= _AEMO or names >= _PLAIN, expected).body()
    starts, ends, prices = _aemo(table, regions) if table.columns.keys() >= _AEMO else _plain(table)
    if (stray := np.flatnonzero((starts % FINEST_STEP) | (ends % FINEST_STEP))).size:
        raise table.fault(int(stray[0]), "prices must change on multiples of five minutes")
    rows = zip(starts.tolist(), ends.tolist(), prices.tolist(), strict=True)
    return {name: [Quote(start, end, price) for start, end, price in rows if not np.isnan(price)]}


def _prices(table: Table, column: str) -> Floats:
    prices = table.numbers(column)
    if (huge := np.flatnonzero(np.abs(prices) > 1e6)).size:
        raise table.fault(int(huge[0]), f"{column} is {prices[huge[0]]:g}; leave a missing price empty")
    return prices


def _plain(table: Table) -> tuple[Ints, Ints, Floats]:
    rows = table.rows
    starts, prices = instants_of(table, read_stamps(table, "start"), rows, None), _prices(table, "price")
    step = lay_out(table, rows, starts, prices[:, None])[0].step
    if step > DAY:
        raise table.fault(1, "prices must be at most a day apart")
    return starts, starts + step, prices


def _aemo(table: Table, regions: set[str]) -> tuple[Ints, Ints, Floats]:
    """Dollars per MWh, stamped at the interval's end in market time. Intervals were half hours until October 2021."""
    for row, region in enumerate(table.columns.get("region", [])):
        regions.add(region)
        if len(regions) > 1:
            raise table.fault(row, f"mixes the regions {' and '.join(sorted(regions))}; a series needs one")
    stamps = read_stamps(table, "settlementdate", usual="day-first")  # A spreadsheet rewrites AEMO's dates.
    ends = instants_of(table, stamps, table.rows, MARKET_TIME)
    five_minute_market = 1633010400  # 2021-10-01 00:00 market time.
    return ends - np.where(ends > five_minute_market, FINEST_STEP, HOUR // 2), ends, _prices(table, "rrp") / 1000
