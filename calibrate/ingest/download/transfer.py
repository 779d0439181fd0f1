"""One file over HTTP, with timeouts, retries, revalidation and a size cap."""

import gzip
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from http import HTTPStatus
from pathlib import Path
from time import monotonic, sleep

import requests
from urllib3.exceptions import HTTPError

from calibrate._version import __version__
from calibrate.ingest.download.store import Version
from calibrate.ingest.files import unpack

# These are set by hand: to outlast a brief fault, yet soon fall back on the cache. Times are in seconds.
ATTEMPTS = 4  # when the server is busy, or the download is cut off
ATTEMPTS_IF_UNREACHABLE = 2  # fewer, so that a machine with no network is not kept waiting
FIRST_WAIT = 0.5  # it doubles with each attempt
LONGEST_WAIT = 60.0  # that a server may ask for
TIMEOUTS = (5.0, 30.0)  # to connect, and between bytes
DEADLINE = 3600.0  # for the whole body, which a server could trickle without ever timing out

_BLOCK_BYTES = 1 << 16
# Timeouts, rate limits and server faults, which may pass. The last five are Cloudflare's.
_TRANSIENT_STATUSES = {408, 425, 429, 500, 502, 503, 504, *range(520, 525)}


class TransferError(Exception):
    """A download failed. The message is a clause that gives the reason."""

    def __init__(self, reason: str, *, attempts: int = 1, retry_after: float = 0.0) -> None:
        super().__init__(reason)
        self.attempts = attempts  # that this kind of failure is worth
        self.retry_after = retry_after  # the seconds that the server asked us to wait


@dataclass(frozen=True)
class Reply:
    """What a server said about a file, apart from its content."""

    is_unchanged: bool = False  # since the cached copy, so no content was sent
    is_complete: bool = True  # False if the server gave no way to tell
    etag: str | None = None
    last_modified: str | None = None


def download(url: str, target: Path, cached: Version | None, *, progress: bool) -> Reply:
    """Write the body to `target`, unless the server says that `cached` is still current.

    A failure that may pass is tried again, with exponential backoff. The last `TransferError` is raised.
    """
    attempt = 1
    while True:
        try:
            return _attempt(url, target, cached, progress)
        except TransferError as error:
            if attempt >= error.attempts:
                raise
            if error.retry_after > LONGEST_WAIT:
                reason = f"{error}, and asks for a wait of {error.retry_after:.0f} seconds"
                raise TransferError(reason) from None
            backoff = FIRST_WAIT * 2 ** (attempt - 1)
            sleep(max(error.retry_after, backoff))
            attempt += 1


def _attempt(url: str, target: Path, cached: Version | None, progress: bool) -> Reply:
    """Ask for the file once, and save it if it is sent."""
    with _request(url, cached) as response:
        status = response.status_code
        if status == HTTPStatus.NOT_MODIFIED and cached:
            return Reply(is_unchanged=True, etag=cached.etag, last_modified=cached.last_modified)
        if status != HTTPStatus.OK:
            raise TransferError(
                f"the server answered HTTP {status}",
                attempts=ATTEMPTS if status in _TRANSIENT_STATUSES else 1,
                retry_after=wait_asked(response),
            )
        _save(response, target, progress)
        return Reply(
            is_complete=_has_marked_end(response),
            etag=response.headers.get("ETag"),
            last_modified=response.headers.get("Last-Modified"),
        )


def _request(url: str, cached: Version | None) -> requests.Response:
    """Ask for the file if it has changed since `cached`, and return the response with its body unread."""
    headers = {"User-Agent": f"calibrate/{__version__}", "Accept-Encoding": "gzip"}
    if cached and cached.etag:
        headers["If-None-Match"] = cached.etag
    if cached and cached.last_modified:
        headers["If-Modified-Since"] = cached.last_modified
    try:
        return requests.get(url, headers=headers, stream=True, timeout=TIMEOUTS)
    # The order matters: an SSL error, and a timeout in connecting, are also connection errors.
    except requests.exceptions.SSLError:
        raise TransferError("a secure connection could not be verified") from None
    except requests.Timeout:
        raise TransferError("the server did not answer in time", attempts=ATTEMPTS_IF_UNREACHABLE) from None
    except requests.ConnectionError:
        raise TransferError("the host could not be reached", attempts=ATTEMPTS_IF_UNREACHABLE) from None
    except requests.TooManyRedirects:
        raise TransferError("the address redirects without end") from None
    except (requests.RequestException, ValueError):
        raise TransferError("the address is not valid") from None


def _save(response: requests.Response, target: Path, progress: bool) -> None:
    """Write the body to `target`, within the limits of size and time."""
    length = _declared_length(response)
    _check_size(length or 0)
    deadline = monotonic() + DEADLINE
    with target.open("wb") as file, _progress_bar(target.name, length, progress) as show_progress:
        try:
            for block in _blocks(response):
                file.write(block)
                _check_size(file.tell())
                # A declared length is of the bytes as they are sent, which may be compressed.
                show_progress(response.raw.tell() if length else file.tell())
                if monotonic() > deadline:
                    raise TransferError(f"the download took over {DEADLINE / 60:g} minutes")
        except (requests.RequestException, HTTPError, EOFError, gzip.BadGzipFile, zlib.error):
            raise TransferError("the download was cut off", attempts=ATTEMPTS) from None
    if length and response.raw.tell() < length:  # urllib3 1 does not check this itself
        raise TransferError("the download was cut off", attempts=ATTEMPTS)


def _declared_length(response: requests.Response) -> int | None:
    declared = response.headers.get("Content-Length", "")
    return int(declared) if declared.isdecimal() else None


def _is_gzip(response: requests.Response) -> bool:
    return response.headers.get("Content-Encoding", "").strip().lower() in ("gzip", "x-gzip")


def _has_marked_end(response: requests.Response) -> bool:
    """Return whether a cut would have been noticed: by a length, a last chunk, or gzip's own trailer."""
    headers = response.headers
    return _is_gzip(response) or "Content-Length" in headers or "Transfer-Encoding" in headers


def _blocks(response: requests.Response) -> Iterator[bytes]:
    """Return the body, decompressed, a block at a time."""
    if not _is_gzip(response):
        return iter(response.iter_content(_BLOCK_BYTES))
    # gzip is unpacked here, since urllib3 does not notice a stream that stops before its end.
    stream = gzip.GzipFile(fileobj=response.raw)
    return iter(partial(stream.read, _BLOCK_BYTES), b"")


def _check_size(size: int) -> None:
    """Stop a download that would be too large to read."""
    if size > unpack.MAX_BYTES:
        raise TransferError(f"the file is over the limit of {unpack.MAX_BYTES / 1e6:g} MB")


def wait_asked(response: requests.Response) -> float:
    """Return the seconds that a server asks us to wait, or 0. `Retry-After` is a number of them, or a date."""
    retry_after = response.headers.get("Retry-After", "").strip()
    is_number = retry_after.replace(".", "", 1).isdecimal()
    if is_number:
        return float(retry_after)
    try:
        return (parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds()
    except (TypeError, ValueError):
        return 0.0


@contextmanager
def _progress_bar(name: str, length: int | None, is_wanted: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that shows how many bytes have come. It does nothing except on a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TransferSpeedColumn

    console = Console(stderr=True)
    if not (is_wanted and console.is_terminal):
        yield lambda received: None
        return
    with Progress(name, BarColumn(), DownloadColumn(), TransferSpeedColumn(), console=console) as bar:
        task = bar.add_task(name, total=length)
        yield lambda received: bar.update(task, completed=received)
