"""Arguments that several commands share."""

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

RESULTS = Path("results")


def option(name: str, metavar: str, text: str) -> Any:
    """Return a flag that takes a value. `metavar` stands for the value in the help `text`."""
    return typer.Option(name, metavar=metavar, help=text)


class LogFormat(StrEnum):
    text = "text"
    json = "json"


class Method(StrEnum):
    """The choices of `--method`. The pipeline's own `Method` would make `--help` import pydantic."""

    mcmc = "mcmc"
    laplace = "laplace"
    maximum_likelihood = "maximum_likelihood"


PipelineName = Annotated[
    str,
    typer.Argument(
        metavar="PIPELINE", help="A pipeline file, a PEtab problem, a bundled name or a run's folder."
    ),
]
PipelineOrItsRuns = Annotated[
    str, typer.Argument(metavar="PIPELINE", help="A pipeline, or the folder of its runs.")
]
DataFiles = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Several files are merged.")]
Out = Annotated[Path, option("--out", "DIR", "Where runs are stored.")]
Seed = Annotated[int | None, option("--seed", "N", "The same seed gives the same result.")]
Settings = Annotated[
    list[str] | None,
    option("--set", "KEY=VALUE", "Override a key of the pipeline, as in parameters.gamma=0.2."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]
Log = Annotated[LogFormat, typer.Option("--log", help="The form of progress and warnings on standard error.")]
MethodChoice = Annotated[
    Method | None,
    typer.Option(
        "--method", help="The full posterior, a quick approximation to it, or a fit without priors."
    ),
]
WorkerCount = Annotated[int | None, option("--workers", "N", "Cores to use. By default, all.")]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "Run on this Dask cluster.")]
Population = Annotated[float | None, option("--population", "N", "Needed if the region's is not known.")]
SeriesName = Annotated[
    str | None, option("--series", "S", "The counts to forecast, if not cases and deaths.")
]
ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A bundled name, a model file, an SBML file or a run's folder.")
]
Preset = Annotated[str | None, option("--preset", "P", "One of the model's named sets of values.")]
Values = Annotated[list[str] | None, option("--set", "NAME=VALUE", "A parameter or an initial value.")]


def overrides(settings: list[str] | None, flags: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return a pipeline's overrides: the `--set` arguments, then the flags that were given, by dotted key."""
    from calibrate.pipeline.loading import parse_settings

    by_key = parse_settings(settings or ())
    for key, value in (flags or {}).items():
        if value is not None:
            by_key[key] = str(value) if isinstance(value, StrEnum) else value
    return by_key
