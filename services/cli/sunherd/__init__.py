"""Sunherd forecasts, plans and commands a fleet of home solar batteries.

The names in `__all__` are the public Python API. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sunherd.library import Battery, Grid, InputError, analyse, backtest, convert, forecast, plan, size

__all__ = ["Battery", "Grid", "InputError", "analyse", "backtest", "convert", "forecast", "plan", "size"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'sunherd' has no attribute {name!r}")
    return getattr(import_module("sunherd.library"), name)
