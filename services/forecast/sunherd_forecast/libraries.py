"""The large libraries that only forecasting needs.

They cost a process seconds and over 100 MB, so each is imported where it is first used, and the API, beat and most
workers never load them.
"""

from importlib import import_module

_NAMES = ("pvlib", "sklearn.ensemble", "quantile_forest", "xarray", "eccodes", "cfgrib")


def load_libraries() -> None:
    """Call it before forking, so that children share them, and before starting threads, which would race to import."""
    for name in _NAMES:
        import_module(name)
