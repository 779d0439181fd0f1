"""Text that makes cron, systemd, Windows or GitHub Actions run an update each day. Each has its own quoting."""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from calibrate.common.errors import InputError

KEPT_ON_GITHUB = 14  # runs of each region; its cache holds 10 GB


@dataclass(frozen=True)
class Daily:
    name: str  # safe as a file's name
    arguments: Sequence[str]  # of `calibrate`
    out: str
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
        return "calibrate-" + re.sub(r"[^a-z0-9-]", lambda match: f"{ord(match[0]):x}", self.name)[:200]


def parse_time(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", text)):
        raise InputError(f"--at {text!r:.40} is not a time. Write it like 06:30.")
    return int(match[1]), int(match[2])


def crontab(job: Daily, python: str) -> dict[str, str]:
    settings = [f"{key}={shlex.quote(value)}" for key, value in job.environment.items()]
    command = " ".join([*settings, shlex.join([python, "-m", "calibrate", *job.arguments])])
    if job.secrets_file:
        command = f"set -a && . {shlex.quote(job.secrets_file)} && {command}"
    log = shlex.quote(str(Path(job.out) / f"{job.name}.log"))
    line = f"mkdir -p {shlex.quote(job.out)} && {command} >> {log} 2>&1"
    if "\\" in line:
        raise InputError("a path holds a backslash, which versions of cron read differently. Use systemd.")
    return {
        "crontab": f"{job.minute} {job.hour} * * * " + line.replace("%", "\\%") + "\n"
    }  # a bare % ends the line


def systemd(job: Daily, python: str) -> dict[str, str]:
    def quoted(text: str) -> str:
        return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'

    # systemd refuses these characters in a program's path, but not in an argument's.
    program = ["/usr/bin/env", python] if set(python) & set("\"'\\$") else [python]
    command = " ".join(
        quoted(word).replace("$", "$$") for word in (*program, "-m", "calibrate", *job.arguments)
    )
    settings = "".join(f"Environment={quoted(f'{key}={value}')}\n" for key, value in job.environment.items())
    if job.secrets_file:
        settings += f"EnvironmentFile={job.secrets_file.replace('%', '%%')}\n"
    unit = job.plain_name
    service = f"""[Unit]
Description=Update the {job.name} calibration

[Service]
Type=oneshot
# A missed update runs at boot, and a user's units cannot ask whether the network is up.
ExecStartPre=/bin/sleep 60
{settings}ExecStart={command}
# 4: another update is at work already.
SuccessExitStatus=4
"""
    timer = f"""[Unit]
Description=Update the {job.name} calibration each day

[Timer]
OnCalendar=*-*-* {job.hour:02}:{job.minute:02}:00
Persistent=true

[Install]
WantedBy=timers.target
"""
    return {f"{unit}.service": service, f"{unit}.timer": timer}


def windows(job: Daily, python: str) -> dict[str, str]:
    """A script, since Task Scheduler takes no variables and no command over 261 characters."""
    folder, log = (for_cmd(each) for each in (job.out, str(Path(job.out) / f"{job.name}.log")))
    script = [
        "@echo off",
        "chcp 65001 >nul",
        *(f"set {for_cmd(f'{key}={value}')}" for key, value in job.environment.items()),
        *([f"call {for_cmd(job.secrets_file)}"] if job.secrets_file else []),
        f"if not exist {folder} mkdir {folder}",
        " ".join(map(for_cmd, [python, "-m", "calibrate", *job.arguments])) + f" >> {log} 2>&1",
    ]
    name, time = job.plain_name, f"{job.hour:02}:{job.minute:02}"
    install = f'schtasks /Create /F /SC DAILY /ST {time} /TN {name} /TR "\\"%~dp0{name}.cmd\\""'
    return {f"{name}.cmd": "\r\n".join([*script, ""]), f"install-{name}.cmd": f"{install}\r\n"}


def for_cmd(text: str) -> str:
    if '"' in text:
        raise InputError("a path or a setting holds a double quote, which Windows cannot pass on. Rename it.")
    return '"' + text.replace("%", "%%") + '"'


def github(job: Daily, requirement: str | None) -> dict[str, str]:
    def scalar(text: str) -> str:
        if "${{" in text:
            raise InputError(f"{text!r} holds '${{{{', which GitHub would evaluate. Rename it.")
        return json.dumps(text, ensure_ascii=False)

    install = shlex.quote(requirement) if requirement else "-r requirements.txt"
    secrets = "".join(f"\n          {key}: ${{{{ secrets.{key} }}}}" for key in job.environment)
    out = scalar("./" + re.sub(r"[*?[]", r"[\g<0>]", job.out))  # these steps read a path as a pattern
    kept = f"path: |\n            {json.loads(out)}\n            .calibrate-cache"
    key = f"key: calibrate-{job.name}-${{{{ github.run_id }}}}-${{{{ github.run_attempt }}}}"
    prune = ["calibrate", "prune", *job.arguments[1:], "--keep", str(KEPT_ON_GITHUB), "--downloads"]
    workflow = f"""# In a public repository, GitHub switches a schedule off after 60 days without activity.
name: {scalar(f"Update {job.name}")}
on:
  schedule:
    - cron: "{job.minute} {job.hour} * * *"  # UTC
  workflow_dispatch:
permissions:
  contents: read
concurrency: {scalar(f"calibrate-{job.name}")}
jobs:
  update:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: {scalar(f"pip install {install}")}
      - name: Restore earlier runs and downloads
        uses: actions/cache/restore@v5
        with:
          {kept}
          {key}
          restore-keys: calibrate-{job.name}-
      - run: {scalar(shlex.join(["calibrate", *job.arguments]))}
        env:
          CALIBRATE_CACHE: .calibrate-cache{secrets}
      - run: {scalar(shlex.join(prune))}
        if: always()
        continue-on-error: true  # there may be no run yet
        env:
          CALIBRATE_CACHE: .calibrate-cache
      - name: Save them, even if a region failed
        uses: actions/cache/save@v5
        if: always()
        with:
          {kept}
          {key}
      - uses: actions/upload-artifact@v6
        if: always()
        with:
          name: results
          path: {out}
          retention-days: 7
"""
    return {f"calibrate-{job.name}.yml": workflow}
