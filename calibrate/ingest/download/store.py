"""One source's cached versions, each under its hash. A file appears whole or not at all."""

import hashlib
import json
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from calibrate.common.durable import flush, write_atomically
from calibrate.common.paths import cache_dir


@dataclass(frozen=True)
class Version:
    """The record of a cached file, as it is kept in `versions.json`."""

    sha256: str
    file_name: str
    address: str  # where it came from, without any password
    retrieved: str  # ISO time at which the source was last seen to serve it
    first_retrieved: str
    # HTTP's validators, by which the server can say that the file has not changed since.
    etag: str | None = None
    last_modified: str | None = None


class Store:
    """A source's folder in the cache, which holds each version as SHA256/FILE, and an index of them."""

    def __init__(self, source: str) -> None:
        self._folder = cache_dir() / "downloads" / source
        self._index = self._folder / "versions.json"

    def path(self, version: Version) -> Path:
        """Return where a version's file is kept."""
        return self._folder / version.sha256 / version.file_name

    def versions(self) -> list[Version]:
        """Return the recorded versions, oldest first."""
        try:
            return [Version(**record) for record in json.loads(self._index.read_bytes())]
        except (OSError, ValueError, TypeError):  # only a cache: the next download writes it afresh
            return []

    def latest(self, addresses: Collection[str] | None) -> Version | None:
        """Return the newest undamaged copy from these addresses, or from any if `addresses` is None."""
        for version in reversed(self.versions()):
            is_wanted = addresses is None or version.address in addresses
            if is_wanted and self._is_intact(version):
                return version
        return None

    @contextmanager
    def incoming(self, file_name: str) -> Iterator[Path]:
        """Lock the store, and yield a path to download to. What is left there is deleted afterwards.

        One process holds the lock at a time, and it dies with its process.
        """
        from filelock import FileLock

        scratch = self._folder / "incoming"
        self._folder.mkdir(parents=True, exist_ok=True)
        with FileLock(self._folder / "lock"):
            scratch.mkdir(exist_ok=True)
            try:
                yield scratch / file_name
            finally:
                shutil.rmtree(scratch, ignore_errors=True)

    def add(self, version: Version, file: Path | None) -> None:
        """Record a version as the newest, and move in its `file` if it is new. Call this within `incoming`."""
        # The file goes in first, so that a crash cannot leave a record of one that is not there.
        if file:
            self.path(version).parent.mkdir(exist_ok=True)
            flush(file)
            file.replace(self.path(version))
        identity = (version.sha256, version.address)
        others = [other for other in self.versions() if (other.sha256, other.address) != identity]
        self._write_index([*others, version])

    def prune(self, keep: int, *, dry_run: bool = False) -> list[Path]:
        """Remove all but the `keep` newest copies, and return their folders. A dry run removes nothing."""
        if not self._folder.is_dir():
            return []
        with self.incoming(""):  # for its lock
            versions = self.versions()
            kept = versions[-keep:]
            # The same bytes from two addresses are two versions in one folder, which stays if either does.
            old_folders = self._folders(versions) - self._folders(kept)
            if old_folders and not dry_run:
                self._write_index(kept)
                for folder in old_folders:
                    shutil.rmtree(folder, ignore_errors=True)
        return sorted(old_folders)

    def _is_intact(self, version: Version) -> bool:
        path = self.path(version)
        return path.is_file() and sha256(path) == version.sha256

    def _folders(self, versions: list[Version]) -> set[Path]:
        return {self.path(version).parent for version in versions}

    def _write_index(self, versions: list[Version]) -> None:
        records = [asdict(version) for version in versions]
        write_atomically(self._index, json.dumps(records, indent=1))


def sha256(path: Path) -> str:
    """Return the SHA-256 of a file, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
