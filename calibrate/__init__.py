"""Calibrate epidemic ODE models to surveillance data. These names are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from calibrate._version import __version__
from calibrate.common.errors import InputError
from calibrate.exchange.formats import register_formats

if TYPE_CHECKING:
    from calibrate.api.modelling import analyze, simulate
    from calibrate.api.nowcasting import nowcast
    from calibrate.api.objective import Objective, problem
    from calibrate.api.results import Run, load_run
    from calibrate.api.running import backtest, compare, forecast, history, run, submit, update
    from calibrate.models.reading import load_model
    from calibrate.series.selection import read_series

_HOMES = {
    "api.running": ("run", "update", "forecast", "backtest", "compare", "history", "submit"),
    "api.nowcasting": ("nowcast",),
    "api.modelling": ("simulate", "analyze"),
    "api.objective": ("problem", "Objective"),
    "api.results": ("Run", "load_run"),
    "series.selection": ("read_series",),
    "models.reading": ("load_model",),
}

__all__ = [
    "InputError",
    "Objective",
    "Run",
    "__version__",
    "analyze",
    "backtest",
    "compare",
    "forecast",
    "history",
    "load_model",
    "load_run",
    "nowcast",
    "problem",
    "read_series",
    "run",
    "simulate",
    "submit",
    "update",
]

register_formats()


def __getattr__(name: str) -> Any:
    """Import on first use, so that `calibrate --help` is instant."""
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"calibrate.{home}"), name)
    raise AttributeError(f"module 'calibrate' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
