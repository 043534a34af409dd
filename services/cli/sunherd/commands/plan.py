"""`sunherd plan`."""

from pathlib import Path
from typing import Annotated

import typer

from sunherd_core.errors import InputError

LIMIT_MB = 100


def plan(
    file: Annotated[Path, typer.Argument(help="One JSON request, or one on each line; - for standard input")],
) -> None:
    """Print the cheapest plan for given forecasts and prices, as a line of JSON for each request."""
    from sunherd_core.textfile import json_values, read_text
    from sunherd_optimiser import request as planning

    path, requests = Path("/dev/stdin") if str(file) == "-" else file, []
    for line, fields in json_values(read_text(path, LIMIT_MB), path):
        try:
            requests.append(planning.PlanRequest.parse(fields))
        except InputError as error:
            raise InputError(str(error), path, line) from None
    for request in requests:
        print(planning.plan(request).model_dump_json())
