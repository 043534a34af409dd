"""Tables and progress bars."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import Progress, TaskID
from rich.table import Table

from sunherd_studies.report import parts
from sunherd_studies.report.parts import Report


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
