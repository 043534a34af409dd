"""Tables and progress bars."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import Progress, TaskID
from rich.table import Table

from sunherd_studies.backtest.results import PERCENTILES, Results
from sunherd_studies.report import parts
from sunherd_studies.report.parts import Report, figure


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Never narrower than its content, as a cut number misleads. Markup is off, as names come from users."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="right" if number else "left")
    for row in rows:
        table.add_row(*map(_printable, row))
    console = Console(markup=False, emoji=False, highlight=False, width=10_000)
    console.print(title, style="bold")
    console.print(table)


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    stages: dict[str, TaskID] = {}
    with Progress(console=Console(stderr=True), redirect_stdout=False) as bars:

        def show(stage: str, done: int, total: int) -> None:
            if stage not in stages:
                stages[stage] = bars.add_task(stage, total=total)
            bars.update(stages[stage], completed=done)

        yield show


def print_report(report: Report) -> None:
    """Its words and tables. The charts are for the HTML."""
    for section in report.sections:
        print(_printable(textwrap.fill(" ".join([f"{section.title}.", *section.summary]), 100)), end="\n\n")
        for part in section.parts:
            if isinstance(part, parts.Table):
                print_table(*part)
    print(textwrap.fill(report.assumptions, 100))


def _printable(text: str) -> str:
    return "".join(mark if mark.isprintable() or mark == "\n" else "?" for mark in text)


def print_backtest(results: Results) -> None:
    print_table(
        "Homes (the paper's rules of eligibility exclude none here)",
        ["Site", "Hours", "Gap hours", "Load kW", "PV kW", "PV/load", "Forecast from", "Eligible"],
        (
            [
                home.site,
                *(figure(hours, ",.0f") for hours in (home.scored_hours, home.gap_hours)),
                *(figure(value, ".2f") for value in (home.mean_load_kw, home.mean_pv_kw, home.pv_to_load)),
                "weather" if home.has_weather else "history",
                f"no: {', '.join(home.unmet_rules)}" if home.unmet_rules else "yes",
            ]
            for home in results.homes
        ),
    )
    if errors := results.error_percentiles():
        print_table(
            "Table I. Error of the hour-ahead median forecast, by percentile of homes",
            ["Measure", *(f"{percentile}%" for percentile in PERCENTILES)],
            ([name.replace("_", " ").upper(), *(figure(x, ".1%") for x in values)] for name, values in errors.items()),
        )
    tariffs = [tariff.name.replace("bean-khan-", "bk-") for tariff in results.tariffs]
    print_table(
        "Table III. Cost in cents for each kWh of load, by tariff",
        ["Strategy", *tariffs],
        ([name, *(figure(cents, ".2f") for cents in results.cents_per_kwh(name))] for name in results.strategies),
    )
    print_table(
        f"Table IV. Homes, of {len(results.homes)}, that pay less than in automatic",
        ["Strategy", *tariffs],
        ([name, *map(str, results.homes_saving(name))] for name in results.strategies if name != "automatic"),
    )
    print_table(
        f"Bills in {results.tariffs[0].currency}, summed over homes and tariffs",
        [
            "Strategy",
            "Bill",
            "Saving",
            "Share of perfect",
            "Median home",
            "Cases worse off",
            "Worst case",
            "Self-cons.",
            "Self-suff.",
        ],
        (
            [
                each.strategy,
                *(figure(money, ",.2f") for money in (each.bill, each.saving)),
                *(figure(share, ".1%") for share in (each.share_of_perfect, each.median_home_share)),
                str(each.cases_worse_than_automatic),
                figure(each.worst_saving, "+z,.2f"),
                *(figure(share, ".1%") for share in (each.self_consumption, each.self_sufficiency)),
            ]
            for each in map(results.summary, results.strategies)
        ),
    )
