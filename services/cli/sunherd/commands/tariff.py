"""`sunherd tariff`."""

from typing import Annotated

import typer

from sunherd.commands.options import warn


def tariff(
    source: Annotated[str, typer.Argument(help="A built-in name, a tariff file, or a Consumer Data Right plan")],
    feed_in: Annotated[int, typer.Option(help="Which of a plan's alternative feed-in tariffs to use")] = 1,
) -> None:
    """Check a tariff, and print it as a Sunherd tariff file."""
    from sunherd_ingestion.files.tariff import read_tariff

    imported = read_tariff(source, feed_in)
    warn(imported.unmodelled)
    print(imported.tariff.model_dump_json(indent=2, exclude_unset=True))
