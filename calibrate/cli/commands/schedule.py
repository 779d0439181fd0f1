import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from calibrate.cli import options, terminal
from calibrate.cli.options import option
from calibrate.common.errors import InputError


class Tool(StrEnum):
    cron = "cron"
    systemd = "systemd"
    github = "github"
    windows = "windows"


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

    loaded, on_github = load_pipeline(pipeline), tool == Tool.github
    place = _in_repository if on_github else lambda path: str(path.absolute())
    reference = place(Path(pipeline)) if Path(pipeline).exists() else pipeline
    secret = loaded.spec.alerts.webhook_env
    name, (settings, secrets) = folder_name(loaded.name), variables.carried(secret)
    if on_github:
        settings, secrets = {secret: ""} if secret else {}, {}
    hidden = variables.secrets_path(name, place(out), for_windows=tool == Tool.windows)
    job = schedule.Daily(
        name,
        ["update", "./" * reference.startswith("-") + reference, "--out", place(out)],
        place(out),
        *schedule.parse_time(at),
        environment=settings,
        secrets_file=str(hidden) if secrets else None,
    )
    form = {Tool.systemd: schedule.systemd, Tool.windows: schedule.windows}.get(tool, schedule.crontab)
    files = schedule.github(job, requirement) if on_github else form(job, sys.executable)
    if write:
        _write(files, write)
    else:
        print("\n".join(f"# {name}\n" * (len(files) > 1) + text for name, text in files.items()), end="")
    terminal.warn(NEXT_STEP[tool].format(last=list(files)[-1]), "next")
    if secrets:
        variables.store_secrets(hidden, secrets)
        terminal.warn(
            f"The schedule reads {', '.join(secrets)} from {hidden}, which only you can read.", "note"
        )
    if secret and secret not in secrets:
        terminal.warn(
            f"Set {secret} {'as a secret of the repository' if on_github else 'for the scheduler'}.", "next"
        )


def _in_repository(path: Path) -> str:
    if not path.resolve().is_relative_to(Path.cwd().resolve()):
        raise InputError(
            f"{path} is outside this folder. Run this at the repository's root, with paths inside it."
        )
    return path.resolve().relative_to(Path.cwd().resolve()).as_posix()


def _write(files: dict[str, str], folder: Path) -> None:
    for name, text in files.items():
        if (folder / name).exists() and (folder / name).read_bytes() != text.encode():
            raise InputError(f"{folder / name} exists and differs. Remove it first.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_bytes(text.encode())
        terminal.say(str(folder / name))
