"""What the demo prints."""

from collections.abc import Mapping, Sequence
from typing import Any

from sunherd.terminal import print_table
from sunherd_studies.report.parts import figure


def print_savings(
    homes: Sequence[Mapping[str, Any]], event: Mapping[str, float] | None, days: int, replayed: bool
) -> None:
    def row(name: str, group: Sequence[Mapping[str, Any]]) -> list[str]:
        sums = (sum(home[column] for home in group) for column in ("automatic_bill", "bill", "saving"))
        return [name, str(len(group)), *(figure(money, ",.2f") for money in sums)]

    tariffs = dict.fromkeys(home["tariff"] for home in homes)
    print_table(
        f"Bills for {days} day{'s' * (days > 1)}, from the service's ledger",
        ["Tariff", "Homes", "Automatic", "Sunherd", "Saving"],
        [*(row(name, [home for home in homes if home["tariff"] == name]) for name in tariffs), row("All", homes)],
    )
    extra_kwh = sum(home["extra_stored_kwh"] for home in homes)
    print(f"Stored energy at the end, against automatic: {extra_kwh:+.1f} kWh. The bills give no credit for it.")
    if event:
        print(
            f"An evening event asked for {event['kw']:.0f} kW for {60 * event['hours']:.0f} minutes, and"
            f" {event['sites']} homes delivered {event['delivered_kwh'] / event['hours']:.1f} kW."
            f" It added {event['cost']:.2f} to the bills above, and pays those homes {event['payment']:.2f}."
        )
    if replayed:
        print("Load and solar are replayed from your file. The batteries and inverters are simulated.")
    else:
        print("The homes are simulated: their load, solar and batteries are all made up.")
