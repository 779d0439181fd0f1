from typing import Annotated

import typer

from calibrate.cli import options, terminal
from calibrate.common.words import number, percent

FAILED = 3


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

    loaded = load_pipeline(pipeline, options.overrides(settings, seed=seed))
    home = home_of(f"sbc {loaded.name}", out)
    with terminal.progress() as progress:
        check = check_ranks(loaded, replicates, workers=Workers(workers, scheduler), progress=progress)
    path, summary = check.store(home), check.summary
    for reason in dict.fromkeys(summary["failures"]):
        terminal.warn(reason)
    if as_json:
        print(to_json(summary), end="")
    else:
        rows = [
            (
                name,
                number(row["uniformity_p"], 2),
                percent(row["coverage_50"]),
                percent(row["coverage_95"]),
                "pass" if row["passed"] else "FAIL",
            )
            for name, row in summary["quantities"].items()
        ]
        terminal.say(
            terminal.table([("quantity", "uniformity p", "50% coverage", "95% coverage", ""), *rows])
        )
        terminal.say(
            f"\n{'Passed' if summary['passed'] else 'Failed'}: {summary['replicates']} replicates, "
            f"{summary['not_converged']} not converged.\nReport: {path / 'report.html'}"
        )
    if not summary["passed"]:
        raise typer.Exit(FAILED)
