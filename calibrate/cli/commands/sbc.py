"""`calibrate sbc`: simulation-based calibration of a pipeline's intervals."""

from typing import Annotated, Any

import typer

from calibrate.cli import options, terminal
from calibrate.common.words import number, percent


def command(
    pipeline: options.PipelineName,
    replicates: Annotated[int, options.option("--replicates", "N", "Data sets to simulate and fit.")] = 200,
    out: options.Out = options.RESULTS,
    seed: options.Seed = None,
    settings: options.Settings = None,
    as_json: options.Json = False,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Check a pipeline's intervals by simulation-based calibration."""
    from calibrate.common.jsonfile import to_json
    from calibrate.jobs.launch import home_of
    from calibrate.jobs.simulation_check import check_ranks
    from calibrate.jobs.workers import Workers
    from calibrate.pipeline.loading import load_pipeline

    loaded = load_pipeline(pipeline, options.overrides(settings, {"seed": seed}))
    home = home_of(f"sbc {loaded.name}", out)
    with terminal.progress() as progress:
        check = check_ranks(loaded, replicates, workers=Workers(workers, scheduler), progress=progress)
    folder = check.store(home)

    summary = check.summary
    for reason in dict.fromkeys(summary["failures"]):
        terminal.warn(reason)
    if as_json:
        print(to_json(summary), end="")
    else:
        _show(summary)
        terminal.say(f"Report: {folder / 'report.html'}")
    if not summary["passed"]:
        raise typer.Exit(terminal.CHECK_FAILED)


def _show(summary: dict[str, Any]) -> None:
    """Show whether each quantity's ranks are uniform, and how often its intervals held the truth."""
    rows = [("quantity", "uniformity p", "50% coverage", "95% coverage", "")]
    for name, result in summary["quantities"].items():
        rows.append(
            (
                name,
                number(result["uniformity_p"], 2),
                percent(result["coverage_50"]),
                percent(result["coverage_95"]),
                "pass" if result["passed"] else "FAIL",
            )
        )
    terminal.say(terminal.table(rows))
    verdict = "Passed" if summary["passed"] else "Failed"
    terminal.say(
        f"\n{verdict}: {summary['replicates']} replicates, {summary['not_converged']} not converged."
    )
