"""Bring the cache up to date from one place. A file is stored only once it has passed the caller's check."""

import re
import shutil
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from calibrate.common.errors import InputError
from calibrate.ingest.download.sources import SOURCES, public_address
from calibrate.ingest.download.store import Store, Version, sha256
from calibrate.ingest.download.transfer import Reply, TransferError, download
from calibrate.ingest.files.unpack import check_size
from calibrate.ingest.vocabulary import series_in_name

_SAFE_FILE_NAME = re.compile(r"\w[\w .()-]{0,100}")


class RefreshError(Exception):
    """The current file could not be had. The message is a clause that gives the reason."""


def refresh(source: str, place: str | Path, check: Callable[[Path], None], *, progress: bool) -> Version:
    """Get a source's file from a web address or a local path, and record it as the newest version.

    Content that is new must pass `check`. If it does not, or cannot be had, `RefreshError` is raised and the
    cache stays as it was.
    """
    store = Store(source)
    address = public_address(place)
    with store.incoming(_file_name(source, address)) as file:
        cached = store.latest([address])
        try:
            reply = _receive(place, file, cached, progress)
            digest = cached.sha256 if cached and reply.is_unchanged else sha256(file)
            is_new = cached is None or cached.sha256 != digest
            if is_new:
                if cached and not reply.is_complete:
                    _refuse_shrunk(file, store.path(cached))
                check(file)
        except (TransferError, InputError) as error:
            raise RefreshError(_reason(error, file, place)) from None

        now = datetime.now(UTC).isoformat(timespec="seconds")
        version = Version(
            sha256=digest,
            file_name=file.name,
            address=address,
            retrieved=now,
            first_retrieved=cached.first_retrieved if cached and not is_new else now,
            etag=reply.etag,
            last_modified=reply.last_modified,
        )
        store.add(version, file if is_new else None)
    return version


def _file_name(source: str, address: str) -> str:
    """Return the name to store a file under.

    That is the publisher's name for it, unless the name in the address says what a wide table counts.
    """
    name_in_address = re.split(r"[/\\]", address)[-1]
    if _SAFE_FILE_NAME.fullmatch(name_in_address):
        series, _ = series_in_name(name_in_address)
        if series:
            return name_in_address
    return SOURCES[source].file_name


def _receive(place: str | Path, target: Path, cached: Version | None, progress: bool) -> Reply:
    """Download or copy the file to `target`."""
    if not isinstance(place, Path):
        return download(place, target, cached, progress=progress)
    # A local file is cached like any other, so that a run's data cannot change under it.
    if not place.is_file():
        raise RefreshError("there is no such file")
    check_size(place, place.stat().st_size)
    shutil.copyfile(place, target)
    return Reply()


def _refuse_shrunk(file: Path, previous: Path) -> None:
    """Refuse a download of unknown length if it is smaller than the last, since publishers' files grow."""
    if file.stat().st_size < previous.stat().st_size:
        raise RefreshError("the download has no stated length and has shrunk, so it may be cut off")


def _reason(error: Exception, file: Path, place: str | Path) -> str:
    """Return an error's first sentence without its path, as the warning gives its own place and remedy."""
    message = str(error)
    for prefix in (f"{file}: ", f"{file}, ", f"{place}: "):
        message = message.replace(prefix, "")
    first_sentence, _, _ = message.partition(". ")
    return first_sentence.rstrip(".")
