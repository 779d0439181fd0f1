"""Run folders: each appears whole or not at all, and none is ever overwritten.

OUT/PIPELINE/20261220T013000Z-1a2b3c/    a run
OUT/PIPELINE/latest.txt                  the name of the newest converged run
OUT/PIPELINE/latest                      a link to it, where the system allows links
"""

import re
import secrets
import shutil
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from calibrate.common.durable import flush, write_atomically
from calibrate.common.errors import CalibrateError, InputError

LATEST = "latest"
_RUN_NAME = re.compile(r"\d{8}T\d{6}Z-[0-9a-f]{9}")
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d|latest")


def folder_name(name: str) -> str:
    """A pipeline's or region's name, made safe as one folder's name on any system."""
    safe = re.sub(r"[\W_]+", "-", name.casefold()).strip("-")[:80] or "run"
    return f"{safe}-" if _RESERVED_ON_WINDOWS.fullmatch(safe) else safe


def new_run_path(home: Path) -> Path:
    """Names sort by time, to the microsecond, and end in random digits."""
    now = datetime.now(UTC)
    return home / f"{now:%Y%m%dT%H%M%SZ}-{now.microsecond:05x}{secrets.token_hex(2)}"


def folder_for_copy(folder: Path) -> Path:
    """The folder itself if it is new or empty, and otherwise a new one inside it."""
    if (folder / "summary.json").exists() or any(each.is_file() for each in (folder, *folder.parents)):
        raise InputError(f"{folder}: holds a run already, or is a file. Name another folder.")
    is_taken = folder.exists() and (
        any(folder.iterdir()) or folder.is_symlink() or folder.samefile(Path.cwd())
    )
    return new_run_path(folder) if is_taken else folder


def stored_runs(home: Path) -> list[Path]:
    """Oldest first."""
    return sorted(path for path in home.glob("*") if _RUN_NAME.fullmatch(path.name) and path.is_dir())


def latest_run(home: Path) -> Path | None:
    try:
        name = (home / f"{LATEST}.txt").read_text(encoding="utf-8").strip()
    except (OSError, ValueError):
        return None
    return home / name if _RUN_NAME.fullmatch(name) and (home / name).is_dir() else None


def publish(path: Path, files: Mapping[str, bytes]) -> None:
    """Fill a hidden folder, flush it to the disk, and only then give it its name."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _sweep(path.parent)
    draft = path.with_name(f".partial-{path.name}")
    try:
        with FileLock(f"{draft}.lock"):  # tells a sweep that the draft is alive
            # The summary comes last, so that nothing that looks for one finds it beside missing files.
            for name in sorted(files, key=lambda name: name == "summary.json"):
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                (draft / name).write_bytes(files[name])
            for each in [*draft.rglob("*"), draft]:
                flush(each)
            with suppress(FileNotFoundError):  # only an empty folder gives way
                path.rmdir()
            draft.rename(path)
            flush(path.parent)
    except OSError as error:
        raise CalibrateError(
            f"{path.parent}: nothing was stored: {error.strerror}. Earlier runs are intact."
        ) from None
    finally:
        _remove_draft(draft)


def point_latest(run: Path) -> None:
    write_atomically(run.parent / f"{LATEST}.txt", f"{run.name}\n")
    link = run.parent / f".{LATEST}-{secrets.token_hex(4)}"
    try:
        link.symlink_to(run.name, target_is_directory=True)
        link.replace(run.parent / LATEST)
    except OSError:  # Windows allows links only to some users; a stale link is worse than none
        for path in (link, run.parent / LATEST):
            with suppress(OSError):
                path.unlink()


def remove_run(run: Path) -> None:
    """Hidden first, so that a half-deleted run is never seen."""
    _remove_draft(run.rename(run.with_name(f".partial-{run.name}")))


def _sweep(home: Path) -> None:
    """Remove the drafts of processes that were killed."""
    for draft in {path.with_suffix("") for path in home.glob(".partial-*")}:
        if draft.is_dir():
            with suppress(Timeout, OSError):
                with FileLock(f"{draft}.lock", timeout=0):
                    shutil.rmtree(draft, ignore_errors=True)
                _remove_draft(draft)


def _remove_draft(draft: Path) -> None:
    shutil.rmtree(draft, ignore_errors=True)
    with suppress(OSError):
        Path(f"{draft}.lock").unlink()
