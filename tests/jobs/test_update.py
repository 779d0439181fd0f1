"""Updates against a loopback server, checkpoints, locks, full disks and many regions."""

import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import calibrate
from calibrate.fitting import checkpoint
from calibrate.jobs.launch import exclusive, region_folders
from calibrate.jobs.workers import Failure, Workers
from calibrate.runs.folders import folder_name, latest_run, point_latest, stored_runs
from tests.helpers import SIR, day, outbreak, sir_by_scipy
from tests.jobs.cluster import dask_cluster
from tests.jobs.server import serving

INDIA = """
extends = "forecast"
region = "India"
window = 42
observe.deaths = false
vary.fatality = false
parameters.fatality = false
forecast = {{ track_record = 0, pool = 0, burnout = 0 }}
data = {{ source = "who", url = "{address}/who.csv" }}
alerts = {{ webhook = "{address}/secret-hook", stale_days = 100000 }}
"""


@pytest.mark.slow
def test_india_replayed_week_by_week(cli, shared, tmp_path, monkeypatch):
    monkeypatch.setenv("CALIBRATE_OFFLINE", "")
    header, *rows = (shared / "data/who/daily_2023-06_India.csv").read_text(encoding="utf-8-sig").splitlines()

    def published(last, revision=("", "")):
        return "\n".join([header, *(row for row in rows if row[:10] <= last), ""]).replace(*revision).encode()

    def update(reply):
        server.reply = reply
        done = cli("update", pipeline, "--out", tmp_path, "--json", "--log", "json")
        assert done.status == 0
        assert all({"time", "level", "message"} == set(json.loads(line)) for line in done.err.splitlines())
        summary = json.loads(done.out)
        assert Path(summary["run_dir"]) == latest_run(tmp_path / "india")
        return summary, {alert["rule"] for alert in summary["alerts"]}

    with serving() as server:
        pipeline = tmp_path / "india.toml"
        pipeline.write_text(INDIA.format(address=server.address))
        first, rules = update((200, published("2021-12-25")))
        assert (first["status"], first["end"], rules, server.posts) == ("updated", "2021-12-25", set(), [])
        assert update(server.reply)[0]["status"] == "unchanged"

        second, rules = update((200, published("2022-01-01")))
        assert (second["status"], second["start"]) == ("updated", "2021-11-20")
        assert second["changes"]["data"]["cases"]["new_reports"] == 7
        assert second["changes"]["estimates"]["Rt"]["before"] == first["Rt"]["median"]
        assert second["changes"]["forecasts"][0]["observed"] == 34861579 - 34779815
        assert second["diagnostics"]["warm_start"]
        assert rules == {"rt_above_one", "outside_forecast"}
        assert {alert["rule"] for alert in server.posts[0]["alerts"]} == rules

        for reply in ((503, b""), (200, b"<!doctype html><html><body>Sorry</body></html>")):
            kept, rules = update(reply)
            assert (kept["status"], kept["run_dir"], "stale_source" in rules) == (
                "unchanged",
                second["run_dir"],
                True,
            )
        assert [[alert["rule"] for alert in post["alerts"]] for post in server.posts[1:]] == [
            ["stale_source"]
        ]

        before_window = published(
            "2022-01-01", ("2021-05-07,IN,India,SEARO,414188", "2021-05-07,IN,India,SEARO,414000")
        )
        assert before_window != published("2022-01-01")
        assert update((200, before_window))[0]["status"] == "unchanged"

        revised, _ = update((200, published("2022-01-01", ("SEARO,16764,", "SEARO,17000,"))))
        assert revised["changes"]["data"]["cases"]["revisions"] == [
            {"date": "2021-12-31", "before": 16764, "after": 17000}
        ]
        cold = calibrate.run(pipeline, out=tmp_path / "cold").summary
    assert not cold["diagnostics"]["warm_start"]
    assert cold["Rt"]["mean"] == pytest.approx(revised["Rt"]["mean"], abs=0.1 * cold["Rt"]["sd"])
    assert cold["Rt"]["sd"] == pytest.approx(revised["Rt"]["sd"], rel=0.08)
    assert not any(b"secret-hook" in path.read_bytes() for path in Path(revised["run_dir"]).glob("*.*"))
    assert (
        calibrate.run(second["run_dir"], out=tmp_path / "again").summary["parameters"] == second["parameters"]
    )


def quick(folder, **more):
    return {"out": folder / "out", "overrides": {"fit.method": "laplace", "fit.draws": 500, **more}}


def test_what_counts_as_a_change_then_history_and_pruning(cli, tmp_path, monkeypatch):
    model = tmp_path / "own.toml"
    model.write_text(calibrate.load_model("sir").description.text)
    pipeline, home = outbreak(tmp_path, SIR.replace('"sir"', '"own.toml"')), tmp_path / "out/outbreak"

    def causes(**more):
        summary = calibrate.update(pipeline, **quick(tmp_path, **more)).summary
        return summary["changes"].get("causes") if summary["status"] == "updated" else "unchanged"

    assert causes() is None
    pipeline.write_text(pipeline.read_text() + "# a comment\n")
    assert causes() == "unchanged"
    model.write_text(model.read_text().replace("gamma * I", "1.1 * gamma * I"))
    assert causes(gamma=0.2) == ["pipeline", "model"]
    monkeypatch.setattr("calibrate.pipeline.data.fingerprint.__version__", "99")
    assert causes(gamma=0.2) == ["version"]
    converged = latest_run(home)
    stuck = calibrate.update(
        pipeline, **quick(tmp_path, **{"fit.method": "mcmc", "fit.max_steps": 8})
    ).summary
    assert {alert["rule"] for alert in stuck["alerts"]} == {"not_converged", "stale_source"}
    assert latest_run(home) == converged == (home / "latest").resolve()

    table = calibrate.history(pipeline, out=tmp_path / "out").query("quantity == 'R0'")
    assert table["converged"].tolist() == [True, True, True, False]
    assert table["median"].iloc[0] == calibrate.load_run(stored_runs(home)[0]).summary["R0"]["median"]
    shown = cli("history", home, "--plot", tmp_path / "history.png")
    assert (len(shown.out.splitlines()), (tmp_path / "history.png").read_bytes()[1:4]) == (5, b"PNG")
    cli("prune", home, "--keep", 1, "--dry-run")
    assert len(stored_runs(home)) == 4
    cli("prune", home, "--keep", 1)
    assert stored_runs(home) == [converged, Path(stuck["run_dir"])]


def test_an_alert_that_could_not_be_posted_is_posted_later(tmp_path):
    with serving() as server:
        options = quick(tmp_path, **{"alerts.webhook": f"{server.address}/secret"})
        server.post_status = 404
        (warning,) = calibrate.update(outbreak(tmp_path), **options).summary["warnings"]
        assert ("HTTP 404" in warning, "secret" in warning) == (True, False)
        server.post_status = 200
        for _ in range(2):
            calibrate.update(outbreak(tmp_path), **options)
    assert len(server.posts) == 2
    assert server.posts[0] == server.posts[1]


def test_latest_works_where_links_are_not_allowed(tmp_path, monkeypatch):
    older, newer = (tmp_path / f"2022010{n}T000000Z-000000000" for n in (1, 2))
    for run in (older, newer):
        run.mkdir()
        (run / "summary.json").write_text('{"format_version": 1}')
    point_latest(older)
    monkeypatch.setattr(Path, "symlink_to", lambda *_, **__: os.stat("/no/links/here"))  # noqa: PTH116
    point_latest(newer)
    assert not (tmp_path / "latest").exists()
    assert calibrate.load_run(tmp_path / "latest").path == newer


def test_a_second_update_exits_with_4(tmp_path):
    command = [sys.executable, "-m", "calibrate", "update", outbreak(tmp_path), "--out", tmp_path]
    with exclusive(tmp_path / "outbreak"):
        done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "another process is updating" in done.stderr) == (4, True)


def contents(home):
    return {path: path.read_bytes() for run in stored_runs(home) for path in run.rglob("*.*")}


KILLED_WHILE_STORING = """
import os, signal, sys, calibrate, calibrate.runs.folders as folders
folders.flush = lambda path: ".partial" in str(path) and os.kill(os.getpid(), signal.SIGKILL)
calibrate.update(sys.argv[1], out=sys.argv[2], overrides={"fit.method": "laplace"})
"""


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_full_disk_or_a_kill_loses_nothing(tmp_path, monkeypatch):
    pipeline, home = outbreak(tmp_path), tmp_path / "out/outbreak"
    first = calibrate.update(pipeline, **quick(tmp_path))
    before = contents(home)
    outbreak(tmp_path, days=31)

    def full(path):
        if home in path.parents:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with (
        monkeypatch.context() as patch,
        pytest.raises(calibrate.common.errors.CalibrateError, match="No space left"),
    ):
        patch.setattr("calibrate.runs.folders.flush", full)
        calibrate.update(pipeline, **quick(tmp_path))
    assert not list(home.glob(".partial*"))
    killed = subprocess.run([sys.executable, "-c", KILLED_WHILE_STORING, pipeline, tmp_path / "out"])
    assert (killed.returncode, bool(list(home.glob(".partial*")))) == (-signal.SIGKILL, True)
    assert (contents(home), latest_run(home)) == (before, first.path)

    assert calibrate.update(pipeline, **quick(tmp_path)).summary["status"] == "updated"
    assert not list(home.glob(".partial*"))


def test_an_interrupted_run_resumes_to_the_same_result_but_only_on_the_same_data(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    monkeypatch.setattr(checkpoint, "cache_dir", lambda: tmp_path)

    def interrupt(stage, detail=""):
        if detail.startswith("step 96"):
            raise KeyboardInterrupt

    whole = calibrate.run(outbreak(tmp_path), out=tmp_path)
    with pytest.raises(KeyboardInterrupt):
        calibrate.run(outbreak(tmp_path), out=tmp_path, progress=interrupt)
    assert not calibrate.run(outbreak(tmp_path, beta=0.451), out=tmp_path).summary["diagnostics"]["resumed"]
    resumed = calibrate.run(outbreak(tmp_path), out=tmp_path)
    assert resumed.summary["diagnostics"]["resumed"]
    assert resumed.posterior.equals(whole.posterior)
    assert not list((tmp_path / "checkpoints").iterdir())


def regions(folder):
    rng = np.random.default_rng(0)
    rows = [
        f"{day(number)},{name},{count}"
        for name, beta in (("Slow", 0.3), ("../<i>Fast", 0.4), ("Middle", 0.35))
        for number, count in enumerate(rng.poisson(sir_by_scipy(beta, days=20)[2][1:]), 1)
    ]
    pipeline = outbreak(folder, 'regions = "all"\n' + SIR)
    (folder / "data.csv").write_text("\n".join(["date,region,cases", *rows, "2019-01-01,Silent,4", ""]))
    return pipeline


@pytest.mark.slow
def test_many_regions_are_ranked_and_one_failure_stops_nothing(cli, tmp_path):
    pipeline, arguments = regions(tmp_path), ("--out", tmp_path / "out", "--json")
    done = cli("update", pipeline, *arguments, "--workers", 1)
    found = json.loads(done.out)["regions"]
    assert (done.status, list(found)) == (3, ["../<i>Fast", "Middle", "Slow", "Silent"])
    assert "the window is empty" in found["Silent"]["problem"]
    page = (tmp_path / "out/outbreak/index.html").read_text()
    assert "<i>" not in page
    for row in list(found.values())[:3]:
        assert f'href="{row["report"]}"' in page
        assert (tmp_path / "out/outbreak" / row["report"]).is_file()
    assert json.loads(cli("update", pipeline, *arguments).out)["status"] == "unchanged"

    def estimates(rows):
        return {name: (row.get("Rt"), row.get("Rt_upper")) for name, row in rows.items()}

    assert estimates(
        calibrate.run(pipeline, out=tmp_path / "two", workers=2).summary["regions"]
    ) == estimates(found)
    with dask_cluster(tmp_path) as (address, workers):
        kill_one = lambda stage, detail="": workers[0].kill() if stage.startswith("Finished 2") else None  # noqa: E731
        remote = calibrate.run(pipeline, out=tmp_path / "dask", scheduler=address, progress=kill_one)
        assert workers[0].wait(10) != 0
    assert estimates(remote.summary["regions"]) == estimates(found)


def test_a_job_that_kills_its_process_fails_alone():
    results = dict(Workers(2).map(eval, ["1 + 1", "__import__('os')._exit(9)", "1 / 0", "2 + 2"]))
    assert [results[0], results[3]] == [2, 4]
    assert ("died twice" in results[1].reason, results[2]) == (
        True,
        Failure("unexpected ZeroDivisionError: division by zero"),
    )


def test_folder_names_are_safe_and_distinct():
    assert [folder_name(name) for name in ("../..", "Côte d'Ivoire", "CON", "latest")] == [
        "run",
        "côte-d-ivoire",
        "con-",
        "latest-",
    ]
    assert len(set(region_folders(["A b", "a-b", "c"]))) == 3
