"""Where the cache and the bundled files are."""

import os
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def cache_dir() -> Path:
    """The folder of compiled kernels and downloads. CALIBRATE_CACHE overrides it."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("CALIBRATE_CACHE") or user_cache_path("calibrate"))


def writable_cache(name: str) -> Path:
    """A folder in the cache; or, with a read-only home as in a container, in the user's own temporary one."""
    with suppress(OSError):
        return _writable(cache_dir() / name)
    return _writable(_temporary_cache() / name)


def _writable(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


@cache
def _temporary_cache() -> Path:
    """Code is loaded from it, so it is used again only if nobody else can have written there."""
    with suppress(OSError, AttributeError):  # Windows has no user ids
        folder = Path(tempfile.gettempdir()) / f"calibrate-{os.getuid()}"
        folder.mkdir(0o700, exist_ok=True)
        if (found := folder.lstat()).st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700:
            return folder
    return Path(tempfile.mkdtemp(prefix="calibrate-"))


def bundled(folder: str) -> Path:
    """`data` or `pipelines`: beside the package in a checkout, inside it in a wheel."""
    inside = _PACKAGE / "_bundled" / folder
    return inside if inside.is_dir() else _PACKAGE.parent / folder
