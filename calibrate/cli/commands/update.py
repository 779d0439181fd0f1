"""`calibrate update`: refresh a pipeline's data, and refit if anything changed."""

from calibrate.cli import options, terminal


def command(
    pipeline: options.PipelineName,
    out: options.Out = options.RESULTS,
    settings: options.Settings = None,
    as_json: options.Json = False,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    log: options.Log = options.LogFormat.text,
) -> None:
    """Refresh a pipeline's data, and refit if anything changed."""
    from calibrate.api.running import update
    from calibrate.cli.summaries import conclude

    terminal.set_log(log, stamped=True)
    overrides = options.overrides(settings)
    with terminal.progress() as progress:
        run = update(
            pipeline, out=out, overrides=overrides, workers=workers, scheduler=scheduler, progress=progress
        )
    terminal.warn(f"Finished: {run.outcome.status}", "progress")
    conclude(run, as_json=as_json)
