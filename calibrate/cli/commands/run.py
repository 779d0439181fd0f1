"""`calibrate run`: calibrate a pipeline and store the run."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    pipeline: Annotated[
        str, typer.Argument(metavar="PIPELINE", help="A pipeline file, a bundled name or a run's folder.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where runs are stored.")] = Path("results"),
    settings: Annotated[list[str] | None, typer.Option("--set")] = None,
) -> None:
    """Fit a pipeline, sample its posterior and write a report."""
    from calibrate.cli import terminal
    from calibrate.pipeline.inputs import Reader
    from calibrate.pipeline.loading import load_pipeline, parse_settings
    from calibrate.pipeline.running import run_pipeline
    from calibrate.runs.folders import new_run_path

    loaded = load_pipeline(pipeline, parse_settings(settings or []))
    with terminal.progress() as progress:
        run = run_pipeline(
            loaded,
            Reader(loaded.origin).read(loaded.spec),
            new_run_path(out / loaded.name),
            progress=progress,
            threads=2,
        )
    terminal.show_warnings(run.summary)
    terminal.show_run(run.summary)
    print(run.summary["seconds"], run.summary["diagnostics"])
