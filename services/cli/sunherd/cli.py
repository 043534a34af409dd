"""The `sunherd` command. Each subcommand imports what it needs when it runs."""

import gc
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from sunherd.commands import admin, agent, backtest, battery, convert, demo, designs, forecast, plan, services, tariff
from sunherd_core.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    demo.demo,
    convert.convert,
    backtest.backtest,
    designs.size,
    designs.analyse,
    plan.plan,
    forecast.forecast,
    tariff.tariff,
    battery.battery,
):
    app.command(rich_help_panel="Try and study")(command)
for service in (services.serve, services.api, services.worker, services.beat):
    app.command(rich_help_panel="Run a fleet")(service)
for name, group in (("sites", admin.sites), ("keys", admin.keys), ("db", admin.db)):
    app.add_typer(group, name=name, rich_help_panel="Run a fleet")
app.add_typer(agent.agent, name="agent", rich_help_panel="Run in a home")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(version("sunherd"))
        raise typer.Exit


@app.callback()
def _sunherd(_: Annotated[bool, typer.Option("--version", callback=_show_version, is_eager=True)] = False) -> None:
    """Forecast, plan and command a fleet of home solar batteries."""


def main() -> None:
    # Work is split between processes, so a pool of threads in each would only fight for the same cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(10_000)  # At Python's 700, imports and large batches set off collections that free nothing.
    try:
        app(prog_name="sunherd")
    except InputError as error:
        sys.exit(f"error: {error}")
