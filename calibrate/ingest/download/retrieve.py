"""A source's current file if it can be had and read, and otherwise the last good copy."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from calibrate.common.errors import InputError
from calibrate.ingest.download.sources import SOURCES, canonical, is_offline, locate, public_address
from calibrate.ingest.download.store import Store, Version
from calibrate.ingest.words import printable

_Failures = dict[str, str]  # the reason for each address that failed, in the order tried


@dataclass(frozen=True)
class Download:
    """A source's file in the cache, and how it was come by."""

    path: Path
    sha256: str
    retrieved: datetime  # when the source was last seen to serve these bytes
    fresh: bool  # False when the cache had to stand in
    warnings: tuple[str, ...] = ()
    address: str = ""


def retrieve(
    source: str,
    check: Callable[[Path], None],
    *,
    url: str | None = None,
    offline: bool = False,
    progress: bool = False,
) -> Download:
    """Try each of a source's addresses in turn, and fall back on the cache, with a warning, if all fail.

    `check` is called on each new file, and raises `InputError` to reject it. `url` overrides the source's
    addresses. With `offline`, only a local file is tried. `InputError` is raised if no copy can be had.
    """
    name = canonical(source)
    failures: _Failures = {}
    for place in locate(name, url):
        address = public_address(place)
        is_on_web = isinstance(place, str)
        if is_on_web and (offline or is_offline()):
            failures[address] = "working offline"
            continue

        # This imports requests, which is slow to load and is not needed offline.
        from calibrate.ingest.download.refresh import RefreshError, refresh

        try:
            version = refresh(name, place, check, progress=progress)
        except RefreshError as error:
            failures[address] = str(error)
        else:
            return _fresh_copy(name, version, failures)
    return _cached_copy(name, failures)


def _fresh_copy(name: str, version: Version, failures: _Failures) -> Download:
    """Return the version that was just fetched, with a warning if an earlier address failed."""
    warnings = []
    if failures:
        warnings.append(f"{_what_failed(name, failures)}. It came from {printable(version.address)} instead.")
    return _as_download(name, version, warnings, fresh=True)


def _cached_copy(name: str, failures: _Failures) -> Download:
    """Return the last good copy, with a warning that says why it is used and how old it is."""
    store = Store(name)
    version = store.latest(failures)
    # Whoever names an address wants that file; without one, any copy of the source will do.
    if version is None and SOURCES[name].url in failures:
        version = store.latest(None)
    what_failed = _what_failed(name, failures)
    if version is None:
        raise InputError(
            f"{what_failed}. There is no cached copy. Try again later, or name another address, file "
            'or folder with --url (url = "..." in a pipeline) or CALIBRATE_MIRROR.'
        )
    retrieved = datetime.fromisoformat(version.retrieved)
    copy = f"the cached copy of {retrieved:%Y-%m-%d %H:%M} UTC, {_age(retrieved)} old"
    if version.address not in failures:
        copy += f", which came from {printable(version.address)}"
    return _as_download(name, version, [f"{what_failed}. Using {copy}."], fresh=False)


def _as_download(name: str, version: Version, warnings: list[str], *, fresh: bool) -> Download:
    return Download(
        path=Store(name).path(version),
        sha256=version.sha256,
        retrieved=datetime.fromisoformat(version.retrieved),
        fresh=fresh,
        warnings=tuple(warnings),
        address=version.address,
    )


def _what_failed(name: str, failures: _Failures) -> str:
    """Return a sentence, without its full stop, that gives each address that failed and the reason."""
    attempts = "; nor ".join(f"from {address}: {reason}" for address, reason in failures.items())
    return printable(f"{name} was not fetched {attempts}")


def _age(moment: datetime) -> str:
    """Return the time since a moment, in the largest of days, hours and minutes of which there are two."""
    seconds = (datetime.now(UTC) - moment).total_seconds()
    minutes = max(int(seconds // 60), 0)  # the clock may have been put back
    hours = minutes // 60
    days = hours // 24
    if days >= 2:
        return f"{days} days"
    if hours >= 2:
        return f"{hours} hours"
    return "1 minute" if minutes == 1 else f"{minutes} minutes"
