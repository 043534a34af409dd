"""`sunherd convert`."""

from pathlib import Path
from typing import Annotated

import typer

from sunherd.commands.options import READING, SitesFile, Timezone, warn
from sunherd.commands.specs import with_options
from sunherd_ingestion.meters.hints import Hints


@with_options(hints=READING)
def convert(
    file: Annotated[Path, typer.Argument(help="CSV, xlsx, NEM12 or a portal's export, zipped or not")],
    output: Annotated[Path, typer.Option(help="The history file to write")],
    hints: Hints,
    timezone: Timezone = None,
    sites: SitesFile = None,
) -> None:
    """Recognise a meter's or a portal's file, and write it as a history."""
    from sunherd.homes import read_homes
    from sunherd_core.csv_output import replacing
    from sunherd_core.site import Place
    from sunherd_ingestion.meters.output import describe_gaps, write_histories

    homes = read_homes(file, sites, None, Place.parse({"timezone": timezone}), hints, finest=True)
    with replacing(output, inputs=(file, sites)) as written:
        write_histories(homes.histories, written)
    warn(homes.notes + describe_gaps(homes.histories))
