"""`calibrate schedule`: write what a scheduler needs to update a pipeline daily."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calibrate.cli import options, terminal
from calibrate.cli.options import option
from calibrate.common.errors import InputError

if TYPE_CHECKING:
    from calibrate.jobs.schedule import Daily


class Tool(StrEnum):
    cron = "cron"
    systemd = "systemd"
    github = "github"
    windows = "windows"


# What the user must do with the files. `last` is the name of the last of them.
NEXT_STEP = {
    Tool.cron: "Add this line with `crontab -e`.",
    Tool.systemd: "Put both files in ~/.config/systemd/user, then: systemctl --user enable --now {last}. "
    "So that it runs while you are logged out: loginctl enable-linger",
    Tool.github: "Commit this as .github/workflows/{last}. In a public repository, GitHub switches it off "
    "after 60 days without activity.",
    Tool.windows: "Keep both files in one folder, and run {last} once. The task runs while you are logged on.",
}


def command(
    pipeline: options.PipelineName,
    tool: Annotated[Tool, typer.Option("--with", help="The scheduler.")] = Tool.cron,
    at: Annotated[str, option("--at", "HH:MM", "The time of day; UTC on GitHub.")] = "06:00",
    out: options.Out = options.RESULTS,
    write: Annotated[
        Path | None, option("--write", "DIR", "Write the files here instead of printing.")
    ] = None,
    requirement: Annotated[
        str | None, option("--requirement", "SPEC", "For GitHub: what pip installs, if not requirements.txt.")
    ] = None,
) -> None:
    """Print a crontab line, systemd timer, Windows task or GitHub workflow that updates a pipeline daily."""
    from calibrate.jobs import schedule, variables
    from calibrate.pipeline.loading import load_pipeline
    from calibrate.runs.folders import folder_name

    loaded = load_pipeline(pipeline)
    name = folder_name(loaded.name)
    reference = _pipeline_for(tool, pipeline)
    results = _path_for(tool, out)

    webhook_variable = loaded.spec.alerts.webhook_env
    environment, secrets = _variables_for(tool, webhook_variable)
    secrets_file = variables.secrets_path(name, results, for_windows=tool == Tool.windows)

    hour, minute = schedule.parse_time(at)
    job = schedule.Daily(
        name,
        ["update", reference, "--out", results],
        results,
        hour,
        minute,
        environment=environment,
        secrets_file=str(secrets_file) if secrets else None,
    )
    files = _files_for(tool, job, requirement)
    if write:
        _write(files, write)
    else:
        _print(files)

    terminal.warn(NEXT_STEP[tool].format(last=list(files)[-1]), "next")
    if secrets:
        variables.store_secrets(secrets_file, secrets)
        terminal.warn(
            f"The schedule reads {', '.join(secrets)} from {secrets_file}, which only you can read.", "note"
        )
    if webhook_variable and webhook_variable not in secrets:
        where = "as a secret of the repository" if tool == Tool.github else "for the scheduler"
        terminal.warn(f"Set {webhook_variable} {where}.", "next")


def _pipeline_for(tool: Tool, pipeline: str) -> str:
    """Return the pipeline's path or bundled name, as the scheduled command must give it."""
    path = Path(pipeline)
    reference = _path_for(tool, path) if path.exists() else pipeline
    if reference.startswith("-"):  # it would be taken for a flag
        return f"./{reference}"
    return reference


def _path_for(tool: Tool, path: Path) -> str:
    """Return an absolute path; or for GitHub, which runs in a checkout, one from the repository's root."""
    if tool != Tool.github:
        return str(path.absolute())
    root = Path.cwd().resolve()
    if not path.resolve().is_relative_to(root):
        raise InputError(
            f"{path} is outside this folder. Run this at the repository's root, with paths inside it."
        )
    return path.resolve().relative_to(root).as_posix()


def _variables_for(tool: Tool, webhook_variable: str | None) -> tuple[dict[str, str], dict[str, str]]:
    """Return the environment variables that the schedule may show, and those that it must keep secret."""
    from calibrate.jobs.variables import carried

    if tool != Tool.github:
        return carried(webhook_variable)
    # Nothing of this machine goes to GitHub. The workflow only names the webhook's secret.
    if webhook_variable:
        return {webhook_variable: ""}, {}
    return {}, {}


def _files_for(tool: Tool, job: "Daily", requirement: str | None) -> dict[str, str]:
    """Return the text of each file that the scheduler needs, by its name."""
    from calibrate.jobs import schedule

    match tool:
        case Tool.cron:
            return schedule.crontab(job, sys.executable)
        case Tool.systemd:
            return schedule.systemd(job, sys.executable)
        case Tool.windows:
            return schedule.windows(job, sys.executable)
        case Tool.github:
            return schedule.github(job, requirement)


def _print(files: dict[str, str]) -> None:
    """Print the files. If there are several, each is headed by its name."""
    texts = list(files.values())
    if len(files) > 1:
        texts = [f"# {name}\n{text}" for name, text in files.items()]
    print("\n".join(texts), end="")


def _write(files: dict[str, str], folder: Path) -> None:
    """Write all the files, or none if one would replace something different."""
    for name, text in files.items():
        path = folder / name
        if path.exists() and path.read_bytes() != text.encode():
            raise InputError(f"{path} exists and differs. Remove it first.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_bytes(text.encode())  # as bytes, which keeps each file's own line ends
        terminal.say(str(folder / name))
