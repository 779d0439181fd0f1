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
    sha256: str
    file_name: str
    address: str
    retrieved: str  # ISO time at which the source was last seen to serve it
    first_retrieved: str
    etag: str | None = None
    last_modified: str | None = None


class Store:
    def __init__(self, source: str) -> None:
        self._folder = cache_dir() / "downloads" / source
        self._index = self._folder / "versions.json"

    def path(self, version: Version) -> Path:
        return self._folder / version.sha256 / version.file_name

    def versions(self) -> list[Version]:
        """Oldest first."""
        try:
            return [Version(**record) for record in json.loads(self._index.read_bytes())]
        except (OSError, ValueError, TypeError):  # only a cache: the next download writes it afresh
            return []

    def latest(self, addresses: Collection[str] | None) -> Version | None:
        """The newest undamaged copy from these addresses, or from any."""
        candidates = (v for v in reversed(self.versions()) if addresses is None or v.address in addresses)
        return next(
            (v for v in candidates if self.path(v).is_file() and sha256(self.path(v)) == v.sha256), None
        )

    @contextmanager
    def incoming(self, file_name: str) -> Iterator[Path]:
        """The path to download to, held by one process at a time. The lock dies with its process."""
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
        """Record a version as the newest, moving in its `file` if it is new. Call within `incoming`."""
        if file:
            self.path(version).parent.mkdir(exist_ok=True)
            flush(file)
            file.replace(self.path(version))
        others = [v for v in self.versions() if (v.sha256, v.address) != (version.sha256, version.address)]
        write_atomically(self._index, json.dumps([asdict(v) for v in (*others, version)], indent=1))

    def prune(self, keep: int, *, dry_run: bool = False) -> list[Path]:
        """Remove all but the newest copies."""
        if not self._folder.is_dir():
            return []
        with self.incoming(""):
            kept = self.versions()[-keep:]
            old = {self.path(v).parent for v in self.versions()} - {self.path(v).parent for v in kept}
            if old and not dry_run:
                write_atomically(self._index, json.dumps([asdict(v) for v in kept], indent=1))
                for folder in old:
                    shutil.rmtree(folder, ignore_errors=True)
        return sorted(old)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
