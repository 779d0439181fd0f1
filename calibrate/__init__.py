"""Calibrate epidemic ODE models to surveillance data.

A *model* has compartments, parameters and flows. A *pipeline* joins a model to data, and says which parameters
are free and what their priors are. A *run* is a fitted pipeline: its posterior, R0, forecast and report.
Models and pipelines are TOML files, bundled names, or dictionaries with the files' keys.

Data:
    read_series: Read surveillance files into one table.
    nowcast: Estimate what the latest counts will come to, once late reports are in.

Models:
    load_model: Read a model, to see its equations or change its values.
    simulate: Solve a model forward.
    analyze: Derive its R0, equilibria, stability and sensitivity.

Fitting:
    run: Fit a pipeline, and return a `Run`.
    update: Refresh a pipeline's data, and refit if anything changed.
    load_run: Open a stored run.
    history: Tabulate a pipeline's estimates from run to run.
    compare: Rank several models of the same data.
    problem: Return a pipeline's `Objective`, for another optimiser or sampler.

Forecasting:
    forecast: Forecast counts from a data file, with no pipeline.
    backtest: Forecast from past dates, and score the forecasts.
    submit: Write a forecast in the form that a hub asks for.

These functions print nothing, and raise `InputError` for any bad input. `help()` explains each of them. Every
other name in the package is private.

Example:
    >>> import calibrate
    >>> run = calibrate.run("boarding-school", out=None)
    >>> r0 = run.summary["R0"]
    >>> r0["lower"] < 3.2 < r0["upper"]
    True
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from calibrate._version import __version__
from calibrate.common.errors import InputError
from calibrate.exchange.formats import register_formats

if TYPE_CHECKING:
    from calibrate.api.forecasting import backtest, forecast, submit
    from calibrate.api.modelling import analyze, simulate
    from calibrate.api.nowcasting import nowcast
    from calibrate.api.objective import Objective, problem
    from calibrate.api.results import Run, load_run
    from calibrate.api.running import compare, history, run, update
    from calibrate.models.reading import load_model
    from calibrate.series.selection import read_series

_NAMES_BY_MODULE = {
    "api.running": ("run", "update", "compare", "history"),
    "api.forecasting": ("forecast", "backtest", "submit"),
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
    """Import a public name on first use, so that `calibrate --help` is instant."""
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"calibrate.{module}"), name)
    raise AttributeError(f"module 'calibrate' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
