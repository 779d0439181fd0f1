"""Text that makes cron, systemd, Windows or GitHub Actions run an update each day.

Each scheduler has a function that returns its files' texts by name, and each has its own rules of quoting.
"""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from calibrate.common.errors import InputError

KEPT_ON_GITHUB = 14  # runs of each region. Set by hand, for a cache that holds 10 GB.
LONGEST_NAME = 200  # characters. Set by hand, to leave room for a prefix and a suffix in a file's name.


@dataclass(frozen=True)
class Daily:
    """A command of `calibrate` that is to run at the same time each day."""

    name: str  # safe as a file's name
    arguments: Sequence[str]  # of `calibrate`
    out: str  # the folder of results
    hour: int
    minute: int
    environment: Mapping[str, str]
    secrets_file: str | None = None  # of the variables that must not be shown

    def __post_init__(self) -> None:
        for text in (*self.arguments, self.out, *self.environment.values(), self.secrets_file or ""):
            if not text.isprintable():
                raise InputError(
                    f"{text!r} holds a line break or control character, which no scheduler allows."
                )

    @property
    def plain_name(self) -> str:
        """A name for a unit or a task, with each character but a-z, 0-9 and the hyphen in hexadecimal."""
        escaped = re.sub(r"[^a-z0-9-]", lambda match: f"{ord(match[0]):x}", self.name)
        return f"calibrate-{escaped[:LONGEST_NAME]}"

    @property
    def time_of_day(self) -> str:
        return f"{self.hour:02}:{self.minute:02}"

    @property
    def cron_time(self) -> str:
        return f"{self.minute} {self.hour} * * *"

    @property
    def log_file(self) -> str:
        return str(Path(self.out) / f"{self.name}.log")

    def command(self, python: str) -> list[str]:
        """Return the words of the command, as this interpreter would run it."""
        return [python, "-m", "calibrate", *self.arguments]


def parse_time(text: str) -> tuple[int, int]:
    """Return the hour and the minute of a time such as `06:30`."""
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", text)
    if not match:
        raise InputError(f"--at {text!r:.40} is not a time. Write it like 06:30.")
    return int(match[1]), int(match[2])


# cron


def crontab(job: Daily, python: str) -> dict[str, str]:
    """Return the line for a crontab."""
    settings = [f"{name}={shlex.quote(value)}" for name, value in job.environment.items()]
    command = " ".join([*settings, shlex.join(job.command(python))])
    if job.secrets_file:
        # `set -a` exports each variable that the file sets.
        command = f"set -a && . {shlex.quote(job.secrets_file)} && {command}"
    line = f"mkdir -p {shlex.quote(job.out)} && {command} >> {shlex.quote(job.log_file)} 2>&1"
    if "\\" in line:
        raise InputError("a path holds a backslash, which versions of cron read differently. Use systemd.")
    escaped = line.replace("%", "\\%")  # a bare % ends the line
    return {"crontab": f"{job.cron_time} {escaped}\n"}


# systemd

_SERVICE = """\
[Unit]
Description=Update the {name} calibration

[Service]
Type=oneshot
# A missed update runs at boot, and a user's units cannot ask whether the network is up.
ExecStartPre=/bin/sleep 60
{settings}ExecStart={command}
# 4: another update is at work already.
SuccessExitStatus=4
"""

_TIMER = """\
[Unit]
Description=Update the {name} calibration each day

[Timer]
OnCalendar=*-*-* {time_of_day}:00
Persistent=true

[Install]
WantedBy=timers.target
"""


def systemd(job: Daily, python: str) -> dict[str, str]:
    """Return a user's service, and the timer that starts it."""
    words = job.command(python)
    # systemd refuses these characters in a program's path, but not in an argument's.
    if set(python) & set("\"'\\$"):
        words = ["/usr/bin/env", *words]
    # A dollar sign begins a variable in a command, but not in a setting.
    command = " ".join(_for_systemd(word).replace("$", "$$") for word in words)

    settings = ""
    for name, value in job.environment.items():
        assignment = _for_systemd(f"{name}={value}")
        settings += f"Environment={assignment}\n"
    if job.secrets_file:
        settings += f"EnvironmentFile={job.secrets_file.replace('%', '%%')}\n"
    return {
        f"{job.plain_name}.service": _SERVICE.format(name=job.name, settings=settings, command=command),
        f"{job.plain_name}.timer": _TIMER.format(name=job.name, time_of_day=job.time_of_day),
    }


def _for_systemd(text: str) -> str:
    """Quote one word of a unit file, where % begins a specifier."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    return f'"{escaped}"'


# Windows


def windows(job: Daily, python: str) -> dict[str, str]:
    """Return a script that runs the update, and one that installs it as a task.

    It takes a script because Task Scheduler accepts no variables, and no command over 261 characters.
    """
    folder = for_cmd(job.out)
    command = " ".join(for_cmd(word) for word in job.command(python))
    lines = ["@echo off", "chcp 65001 >nul"]  # the code page of UTF-8, in which the script is written
    lines += ["set " + for_cmd(f"{name}={value}") for name, value in job.environment.items()]
    if job.secrets_file:
        lines.append(f"call {for_cmd(job.secrets_file)}")
    lines.append(f"if not exist {folder} mkdir {folder}")
    lines.append(f"{command} >> {for_cmd(job.log_file)} 2>&1")

    task = job.plain_name
    # %~dp0 is the folder of the script that is running.
    install = f'schtasks /Create /F /SC DAILY /ST {job.time_of_day} /TN {task} /TR "\\"%~dp0{task}.cmd\\""'
    return {
        f"{task}.cmd": "".join(f"{line}\r\n" for line in lines),
        f"install-{task}.cmd": f"{install}\r\n",
    }


def for_cmd(text: str) -> str:
    """Quote one word of a Windows script, where % begins a variable."""
    if '"' in text:
        raise InputError("a path or a setting holds a double quote, which Windows cannot pass on. Rename it.")
    escaped = text.replace("%", "%%")
    return f'"{escaped}"'


# GitHub Actions

_WORKFLOW = """\
# In a public repository, GitHub switches a schedule off after 60 days without activity.
name: {title}
on:
  schedule:
    - cron: "{cron_time}"  # UTC
  workflow_dispatch:
permissions:
  contents: read
concurrency: {concurrency_group}
jobs:
  update:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: {install}
      - name: Restore earlier runs and downloads
        uses: actions/cache/restore@v5
        with:
          path: |
            {results}
            .calibrate-cache
          key: {cache_prefix}{attempt}
          restore-keys: {cache_prefix}
      - run: {update}
        env:
          CALIBRATE_CACHE: .calibrate-cache{secrets}
      - run: {prune}
        if: always()
        continue-on-error: true  # there may be no run yet
        env:
          CALIBRATE_CACHE: .calibrate-cache
      - name: Save them, even if a region failed
        uses: actions/cache/save@v5
        if: always()
        with:
          path: |
            {results}
            .calibrate-cache
          key: {cache_prefix}{attempt}
      - uses: actions/upload-artifact@v6
        if: always()
        with:
          name: results
          path: {quoted_results}
          retention-days: 7
"""


def github(job: Daily, requirement: str | None) -> dict[str, str]:
    """Return a workflow that keeps its runs in the Actions cache. The job's variables are read from secrets."""
    packages = shlex.quote(requirement) if requirement else "-r requirements.txt"
    secrets = "".join(f"\n          {name}: ${{{{ secrets.{name} }}}}" for name in job.environment)
    # The steps that cache and upload read a path as a pattern, so each wildcard goes in brackets.
    results = "./" + re.sub(r"[*?[]", r"[\g<0>]", job.out)
    # The first argument is `update`, and `prune` takes the same pipeline and folder.
    prune = ["calibrate", "prune", *job.arguments[1:], "--keep", str(KEPT_ON_GITHUB), "--downloads"]
    workflow = _WORKFLOW.format(
        results=results,
        quoted_results=_for_yaml(results),
        title=_for_yaml(f"Update {job.name}"),
        cron_time=job.cron_time,
        concurrency_group=_for_yaml(f"calibrate-{job.name}"),
        install=_for_yaml(f"pip install {packages}"),
        update=_for_yaml(shlex.join(["calibrate", *job.arguments])),
        prune=_for_yaml(shlex.join(prune)),
        secrets=secrets,
        # A cache cannot be overwritten, so each attempt saves under a new key, and restores by the prefix.
        cache_prefix=f"calibrate-{job.name}-",
        attempt="${{ github.run_id }}-${{ github.run_attempt }}",
    )
    return {f"calibrate-{job.name}.yml": workflow}


def _for_yaml(text: str) -> str:
    """Quote one value of a workflow. A JSON string is also a YAML one."""
    if "${{" in text:
        raise InputError(f"{text!r} holds '${{{{', which GitHub would evaluate. Rename it.")
    return json.dumps(text, ensure_ascii=False)
