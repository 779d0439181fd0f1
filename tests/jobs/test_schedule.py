import json
import os
import re
import shutil
import subprocess
import sys

import pytest
import yaml

from tests.helpers import outbreak
from tests.jobs.server import serving
from tests.optional import skip_unless_required

AWKWARD = 'my 100% $HOME it\'s "x" é'


@pytest.fixture
def pipeline(tmp_path, monkeypatch):
    """A pipeline in an awkward folder, and a `python` there that records its arguments."""
    folder = tmp_path / AWKWARD
    folder.mkdir()
    for name in ("python", "calibrate"):
        recorder = f"import json, sys; json.dump(sys.argv[1:], open({str(tmp_path / 'arguments')!r}, 'w'))"
        (folder / name).write_text(f"#!{sys.executable}\n{recorder}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(folder / "python"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    return outbreak(folder)


def arguments(pipeline):
    return json.loads((pipeline.parents[1] / "arguments").read_text())


def test_the_crontab_line_reaches_the_shell_intact(cli, pipeline):
    *when, command = cli("schedule", pipeline, "--at", "5:07", "--out", pipeline.parent / "out").out.split(
        " ", 5
    )
    assert when == ["7", "5", "*", "*", "*"]
    assert not re.search(r"(?<!\\)%", command)
    subprocess.run(["sh", "-c", command.replace("\\%", "%")], check=True)  # as cron does
    assert arguments(pipeline) == [
        "-m",
        "calibrate",
        "update",
        str(pipeline),
        "--out",
        str(pipeline.parent / "out"),
    ]
    assert (pipeline.parent / "out/outbreak.log").exists()


@pytest.mark.parametrize("python", [None, "plain 5% name"])
def test_systemd_accepts_the_units_and_reads_back_the_paths(cli, pipeline, tmp_path, monkeypatch, python):
    if not shutil.which("systemd-analyze"):
        skip_unless_required("systemd-analyze is not installed")
    if python:
        monkeypatch.setattr(sys, "executable", str(shutil.copy(sys.executable, tmp_path / python)))
    units = cli("schedule", pipeline, "--with", "systemd", "--write", tmp_path / "units").out.splitlines()
    verified = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert (verified.returncode, verified.stderr) == (0, "")
    debug = os.environ | {"SYSTEMD_LOG_LEVEL": "debug", "LC_ALL": "C.UTF-8"}
    dump = subprocess.run(
        ["systemd-analyze", "verify", units[0]], capture_output=True, text=True, env=debug
    ).stdout
    _, line = re.findall(r"Command Line: (.*)", dump)
    words = subprocess.run(["sh", "-c", f"printf '%s\\n' {line}"], capture_output=True, text=True).stdout
    assert (
        str(pipeline) in words.replace("$$", "$").splitlines()
    )  # systemd halves $$ as it starts the program


def test_the_workflow_is_yaml_whose_command_reaches_the_shell_intact(cli, pipeline):
    workflow = yaml.safe_load(
        cli("schedule", pipeline, "--with", "github", "--out", pipeline.parent / "out").out
    )
    assert workflow[True]["schedule"] == [{"cron": "0 6 * * *"}]  # YAML 1.1 reads `on` as true
    step, _ = (step for step in workflow["jobs"]["update"]["steps"] if "env" in step)
    subprocess.run(["sh", "-c", step["run"]], check=True, env={"PATH": f"{pipeline.parent}:/bin"})
    assert arguments(pipeline) == ["update", f"{AWKWARD}/outbreak.toml", "--out", f"{AWKWARD}/out"]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (["--at", "25:00"], "not a time"),
        (["--out", "a\nb"], "line break"),
        (["--with", "github", "--out", "${{ secrets.KEY }}"], "GitHub would evaluate"),
        (["--with", "github", "--out", "/elsewhere"], "outside this folder"),
    ],
)
def test_what_cannot_be_quoted_is_refused(cli, pipeline, more, cause):
    done = cli("schedule", pipeline, *more)
    assert (done.status, cause in done.err) == (2, True)


def test_the_workflow_keeps_a_pruned_history_when_the_update_fails(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = cli("schedule", outbreak(tmp_path), "--with", "github")
    *_, restore, update, prune, save, _ = yaml.safe_load(done.out)["jobs"]["update"]["steps"]
    assert (restore["uses"], save["uses"]) == ("actions/cache/restore@v5", "actions/cache/save@v5")
    assert save["if"] == prune["if"] == "always()"
    assert save["with"].items() <= restore["with"].items()
    assert "60 days" in done.err
    assert cli(*update["run"].split()[1:], "--set", "fit.method=laplace").status == 0
    assert cli(*prune["run"].split()[1:]).status == 0


@pytest.mark.parametrize("tool", ["cron", "systemd", "windows"])
def test_relative_settings_become_absolute_and_no_secret_is_shown(cli, pipeline, tmp_path, monkeypatch, tool):
    settings = {
        "CALIBRATE_MIRROR": "copies",
        "SSL_CERT_FILE": "ca.pem",
        "https_proxy": "http://me:hush@127.0.0.1:1",
    }
    for key, value in settings.items():
        monkeypatch.setenv(key, value)
    monkeypatch.setattr(sys, "executable", "/bin/python")
    done = cli("schedule", "boarding-school", "--with", tool, "--at", "6:30")
    (hidden,) = (tmp_path / "config/calibrate").iterdir()
    assert "hush" not in done.out + done.err and "hush" in hidden.read_text()
    assert hidden.stat().st_mode & 0o077 == 0
    assert all(str(each) in done.out for each in (tmp_path / "copies", tmp_path / "ca.pem", hidden))
    assert ("loginctl enable-linger" in done.err) == (tool == "systemd") and "network-online" not in done.out
    assert ("schtasks /Create /F /SC DAILY /ST 06:30" in done.out) == (tool == "windows")


def test_cron_downloads_through_the_proxy_whose_password_it_was_not_shown(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    for key in ("no_proxy", "NO_PROXY", "CALIBRATE_OFFLINE"):
        monkeypatch.delenv(key, raising=False)
    pipeline = outbreak(tmp_path)
    with serving() as publisher, serving() as proxy:
        proxy.reply = (200, next(tmp_path.glob("*.csv")).read_bytes())
        source = f'source = "who"\nurl = "{publisher.address}/data.csv"'
        pipeline.write_text(
            re.sub(r'file = ".*"', source, pipeline.read_text()) + '\n[fit]\nmethod = "laplace"\n'
        )
        monkeypatch.setenv("http_proxy", proxy.address.replace("//", "//me:pa$s`word@"))
        line = cli("schedule", pipeline, "--out", tmp_path / "out").out
        subprocess.run(["sh", "-c", line.split(" ", 5)[5]], check=True, env={"PATH": os.defpath}, cwd="/")
    assert "word" not in line and (tmp_path / "out/outbreak/latest.txt").exists()
