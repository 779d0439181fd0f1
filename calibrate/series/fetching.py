"""A source's current file if it can be had and read, and otherwise the last good copy."""

import re
import shutil
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from calibrate.common.errors import InputError
from calibrate.ingest.download.sources import SOURCES, canonical, is_offline, locate
from calibrate.ingest.download.store import Store, Version, sha256
from calibrate.ingest.files.unpack import check_size
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.vocabulary import series_in_name
from calibrate.ingest.words import printable
from calibrate.series.dataset import open_dataset


@dataclass(frozen=True)
class Download:
    path: Path
    sha256: str
    retrieved: datetime  # when the source was last seen to serve these bytes
    fresh: bool  # False when the cache had to stand in
    warnings: tuple[str, ...] = ()
    address: str = ""


class _RefreshError(Exception):
    """Why the current file could not be had."""


def fetch(
    source: str,
    *,
    url: str | None = None,
    offline: bool = False,
    progress: bool = False,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
) -> Download:
    """`url` may be a web address, a local file or a folder. A new file must be readable with `options`."""
    name = canonical(source)
    store, failures = Store(name), dict[str, str]()
    for place in locate(name, url):
        address = re.sub(r"(?<=://)[^/]*@", "", str(place))  # a password is neither stored nor printed
        try:
            if isinstance(place, str) and (offline or is_offline()):
                raise _RefreshError("working offline")
            version = _refresh(store, place, address, _file_name(name, address), progress, options)
        except _RefreshError as error:
            failures[address] = str(error)
        else:
            instead = (
                [f"{_failure(name, failures)}. It came from {printable(address)} instead."]
                if failures
                else []
            )
            return _download(store, version, instead, fresh=True)
    # Whoever names an address wants that file; without one, any copy of the source will do.
    cached = store.latest(failures) or (store.latest(None) if SOURCES[name].url in failures else None)
    if cached is None:
        raise InputError(
            f"{_failure(name, failures)}. There is no cached copy. Try again later, or name another address, file "
            'or folder with --url (url = "..." in a pipeline) or CALIBRATE_MIRROR.'
        )
    origin = "" if cached.address in failures else f", which came from {printable(cached.address)}"
    warning = f"{_failure(name, failures)}. Using the cached copy {_age(cached)}{origin}."
    return _download(store, cached, [warning], fresh=False)


def _failure(name: str, reasons: dict[str, str]) -> str:
    tried = "; nor ".join(f"from {address}: {reason}" for address, reason in reasons.items())
    return printable(f"{name} was not fetched {tried}")


def _download(store: Store, version: Version, warnings: list[str], *, fresh: bool) -> Download:
    retrieved = datetime.fromisoformat(version.retrieved)
    return Download(store.path(version), version.sha256, retrieved, fresh, tuple(warnings), version.address)


def _refresh(
    store: Store, place: str | Path, address: str, file_name: str, progress: bool, options: ReadOptions
) -> Version:
    from calibrate.ingest.download.transfer import Reply, TransferError, download

    with store.incoming(file_name) as file:
        cached = store.latest([address])
        try:
            if isinstance(place, Path):
                reply = Reply()
                _copy(place, file)
            else:
                reply = download(place, file, cached, progress=progress)
            digest = cached.sha256 if cached and reply.is_unchanged else sha256(file)
            kept = cached if cached and cached.sha256 == digest else None
            if not kept:
                if (
                    cached
                    and not reply.is_complete
                    and file.stat().st_size < store.path(cached).stat().st_size
                ):
                    raise TransferError(
                        "the download has no stated length and has shrunk, so it may be cut off"
                    )
                _check_readable(file, options)
        except (TransferError, InputError) as error:
            reason = str(error).replace(f"{file}: ", "").replace(f"{file}, ", "").replace(f"{place}: ", "")
            raise _RefreshError(reason.split(". ")[0].rstrip(".")) from None
        now = datetime.now(UTC).isoformat(timespec="seconds")
        version = Version(
            digest,
            file_name,
            address,
            now,
            kept.first_retrieved if kept else now,
            reply.etag,
            reply.last_modified,
        )
        store.add(version, None if kept else file)
    return version


def _file_name(source: str, address: str) -> str:
    """The publisher's name for the file, unless the given one says what a wide table counts."""
    given = re.split(r"[/\\]", address)[-1]
    is_telling = re.fullmatch(r"\w[\w .()-]{0,100}", given) and series_in_name(given)[0]
    return given if is_telling else SOURCES[source].file_name


def _copy(original: Path, target: Path) -> None:
    """A local file is cached like any other, so that a run's data cannot change under it."""
    if not original.is_file():
        raise _RefreshError("there is no such file")
    check_size(original, original.stat().st_size)
    shutil.copyfile(original, target)


def _check_readable(file: Path, options: ReadOptions) -> None:
    dataset = open_dataset([file], options)
    regions = dataset.regions[:1] + dataset.regions[-1:] or [""]
    for region in regions:
        for series in dataset.series_names(region):
            dataset.series(series, region)
    if not any(dataset.series_names(region) for region in dataset.regions or [""]):
        raise _RefreshError("the file holds no values")


def _age(version: Version) -> str:
    retrieved = datetime.fromisoformat(version.retrieved)
    minutes = max(int((datetime.now(UTC) - retrieved).total_seconds() // 60), 0)
    amount, unit = (minutes, "minute") if minutes < 120 else (minutes // 60, "hour")
    if minutes >= 48 * 60:
        amount, unit = minutes // (24 * 60), "day"
    return f"of {retrieved:%Y-%m-%d %H:%M} UTC, {amount} {unit}{'' if amount == 1 else 's'} old"
