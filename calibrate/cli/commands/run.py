"""`calibrate run`: fit a pipeline, or write it as PEtab."""

from pathlib import Path
from typing import Annotated, Any

import typer

from calibrate.cli import options, terminal
from calibrate.cli.process import drawing_helpers


def command(
    pipeline: options.PipelineName,
    out: options.Out = options.RESULTS,
    seed: options.Seed = None,
    settings: options.Settings = None,
    as_json: options.Json = False,
    method: options.MethodChoice = None,
    profile: Annotated[bool, typer.Option("--profile", help="Add profile likelihoods.")] = False,
    petab: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the pipeline there as PEtab, and fit nothing.")
    ] = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    log: options.Log = options.LogFormat.text,
) -> None:
    """Fit a pipeline, sample its posterior and write a report."""
    terminal.set_log(log)
    if petab:
        _write_petab(pipeline, options.overrides(settings), petab)
        return

    with drawing_helpers(workers), terminal.progress() as progress:
        # Imported after the helpers have started, so that they load at the same time.
        from calibrate.api.running import run
        from calibrate.cli.summaries import conclude

        # Without --profile, the pipeline's own choice stands.
        overrides = options.overrides(settings, {"fit.method": method, "fit.profile": profile or None})
        result = run(
            pipeline,
            out=out,
            seed=seed,
            overrides=overrides,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    conclude(result, as_json=as_json)


def _write_petab(pipeline: str, overrides: dict[str, Any], folder: Path) -> None:
    from calibrate.api.objective import problem

    path = problem(pipeline, overrides=overrides).to_petab(folder)
    terminal.say(f"Wrote {path}")
    terminal.say("It has the model, the data as fitted, the likelihood and the priors, and no other table.")
