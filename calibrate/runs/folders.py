"""Run folders: each appears whole or not at all, and none is ever overwritten.

OUT/PIPELINE/20261220T013000Z-1a2b3c4d5/    a run
OUT/PIPELINE/latest.txt                     the name of the newest converged run
OUT/PIPELINE/latest                         a link to it, where the system allows links

The folder that holds a pipeline's runs, or one region's, is called their home.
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
SUMMARY = "summary.json"
MAX_NAME_LENGTH = 80  # set by hand, to leave room within the limits on a path's length

_DRAFT_PREFIX = ".partial-"  # of a folder that is being written or removed
_RUN_NAME = re.compile(r"\d{8}T\d{6}Z-[0-9a-f]{9}")
_RESERVED_NAME = re.compile(r"con|prn|aux|nul|(com|lpt)\d|latest")  # Windows' devices, and the link


def folder_name(name: str) -> str:
    """Return a pipeline's or region's name, made safe as one folder's name on any system."""
    hyphenated = re.sub(r"[\W_]+", "-", name.casefold()).strip("-")
    safe = hyphenated[:MAX_NAME_LENGTH] or "run"
    return f"{safe}-" if _RESERVED_NAME.fullmatch(safe) else safe


def new_run_path(home: Path) -> Path:
    """Return a path for a new run. Such names sort by time, to the microsecond, and end in random digits."""
    now = datetime.now(UTC)
    return home / f"{now:%Y%m%dT%H%M%SZ}-{now.microsecond:05x}{secrets.token_hex(2)}"


def folder_for_copy(folder: Path) -> Path:
    """Return where to save a run: the folder itself if it is new or empty, and otherwise a new one inside it."""
    if (folder / SUMMARY).exists() or any(path.is_file() for path in (folder, *folder.parents)):
        raise InputError(f"{folder}: holds a run already, or is a file. Name another folder.")
    if not folder.exists():
        return folder
    # Publishing replaces an empty folder, which must not happen to a link or to the working folder.
    must_stay = any(folder.iterdir()) or folder.is_symlink() or folder.samefile(Path.cwd())
    return new_run_path(folder) if must_stay else folder


def stored_runs(home: Path) -> list[Path]:
    """Return the folders of the runs, oldest first."""
    return sorted(path for path in home.glob("*") if _RUN_NAME.fullmatch(path.name) and path.is_dir())


def latest_run(home: Path) -> Path | None:
    """Return the folder of the newest converged run, if there is one."""
    try:
        name = (home / f"{LATEST}.txt").read_text(encoding="utf-8").strip()
    except (OSError, ValueError):
        return None
    if _RUN_NAME.fullmatch(name) and (home / name).is_dir():
        return home / name
    return None


def publish(path: Path, files: Mapping[str, bytes]) -> None:
    """Fill a hidden folder, flush it to the disk, and only then give it its name."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned_drafts(path.parent)
    draft = _draft_of(path)
    try:
        with FileLock(_lock_of(draft)):  # tells other processes that the draft is not abandoned
            _write_files(draft, files)
            with suppress(FileNotFoundError):
                path.rmdir()  # only an empty folder gives way
            draft.rename(path)
            flush(path.parent)
    except OSError as error:
        raise CalibrateError(
            f"{path.parent}: nothing was stored: {error.strerror}. Earlier runs are intact."
        ) from None
    finally:
        _remove_draft(draft)


def point_latest(run: Path) -> None:
    """Make this run the latest of its home."""
    home = run.parent
    write_atomically(home / f"{LATEST}.txt", f"{run.name}\n")
    # A link cannot be changed in one step, but another can be renamed over it.
    new_link = home / f".{LATEST}-{secrets.token_hex(4)}"
    try:
        new_link.symlink_to(run.name, target_is_directory=True)
        new_link.replace(home / LATEST)
    except OSError:  # Windows allows links only to some users, and a stale link is worse than none
        for link in (new_link, home / LATEST):
            with suppress(OSError):
                link.unlink()


def remove_run(run: Path) -> None:
    """Delete a run. It is hidden first, so that a half-deleted run is never seen."""
    hidden = run.rename(_draft_of(run))
    _remove_draft(hidden)


def _write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    # The summary comes last, so that nothing that looks for one finds it beside missing files.
    for name in sorted(files, key=lambda name: name == SUMMARY):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(files[name])
    for path in [*folder.rglob("*"), folder]:
        flush(path)


def _draft_of(path: Path) -> Path:
    return path.with_name(f"{_DRAFT_PREFIX}{path.name}")


def _lock_of(draft: Path) -> Path:
    return Path(f"{draft}.lock")


def _remove_abandoned_drafts(home: Path) -> None:
    """Remove the drafts of processes that were killed, which are those whose locks can be taken."""
    drafts = {path.with_suffix("") for path in home.glob(f"{_DRAFT_PREFIX}*")}  # a lock stands for its draft
    for draft in drafts:
        if not draft.is_dir():
            continue
        with suppress(Timeout, OSError):
            with FileLock(_lock_of(draft), timeout=0):
                shutil.rmtree(draft, ignore_errors=True)
            _remove_draft(draft)  # for the lock's own file, once that is released


def _remove_draft(draft: Path) -> None:
    shutil.rmtree(draft, ignore_errors=True)
    with suppress(OSError):
        _lock_of(draft).unlink()
