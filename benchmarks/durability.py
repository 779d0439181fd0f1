"""Updates under kill -9, a full disk, and each other. Linux only; the full disk needs root, to mount a small one."""

import os
import random
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from measure import CALIBRATE

import calibrate
from calibrate.runs.folders import latest_run, stored_runs

KILLS = 20


def start(out, seed):
    """Each seed is a change, so each update has work to do."""
    command = [*CALIBRATE, "update", "boarding-school", "--out", out, "--set", f"seed={seed}"]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def check(home, seen):
    """Every earlier file is as it was, and everything visible is a whole run."""
    files = {path: path.read_bytes() for run in stored_runs(home) for path in run.rglob("*.*")}
    assert seen.items() <= files.items()
    assert {path.name for path in home.glob("[!.]*")} <= {
        "latest",
        "latest.txt",
        *(run.name for run in stored_runs(home)),
    }
    assert len({len(list(run.rglob("*.*"))) for run in stored_runs(home)}) == 1
    assert all(calibrate.load_run(run).posterior["R0"].size for run in stored_runs(home))
    assert calibrate.load_run(latest_run(home)).converged
    seen |= files


def kills(out):
    home, seen, rng, storing = out / "boarding-school", {}, random.Random(1), 0
    for seed in (100, 101):
        began = time.perf_counter()
        assert start(out, seed).wait() == 0
    duration = time.perf_counter() - began
    # Storing takes milliseconds, which random moments would miss; so five more kills are aimed at it.
    for seed in range(KILLS + 5):
        drafts, process = set(home.glob(".partial-*/")), start(out, seed)
        if seed < KILLS:
            time.sleep(rng.uniform(0, duration))
        while seed >= KILLS and process.poll() is None and set(home.glob(".partial-*/")) <= drafts:
            time.sleep(0.0005)
        process.kill()
        process.wait()
        storing += bool(set(home.glob(".partial-*/")) - drafts)
        check(home, seen)
    assert start(out, 200).wait() == 0
    check(home, seen)
    assert not list(home.glob(".partial-*/"))
    print(
        f"{KILLS + 5} kills, {storing} of them while storing: every run intact, and the next update succeeded."
    )

    statuses = sorted(process.wait() for process in [start(out, 300), start(out, 300)])
    check(home, seen)
    assert statuses == [0, 4]
    print("Two updates at once: exit statuses 0 and 4.")


def full_disk(out):
    home, seen = out / "boarding-school", {}
    if os.geteuid() or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", out]).returncode:
        print("The full disk was not tried: a small one could not be mounted.")
        return
    try:
        assert start(out, 1).wait() == 0
        check(home, seen)
        for spare in (0, 600_000):
            (out / "filler").unlink(missing_ok=True)
            (out / "filler").write_bytes(bytes(shutil.disk_usage(out).free - spare))
            process = start(out, 2)
            message = process.communicate()[1].splitlines()[-1]
            assert (process.returncode, "No space left" in message) == (1, True)
            check(home, seen)
        (out / "filler").unlink()
        assert start(out, 2).wait() == 0
        check(home, seen)
        print("A full disk: one plain error, every run intact, and the next update succeeded.")
    finally:
        subprocess.run(["umount", out], check=True)


if __name__ == "__main__":
    for trial in (kills, full_disk):
        with tempfile.TemporaryDirectory() as scratch:
            trial(Path(scratch))
