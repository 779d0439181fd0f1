"""Where the cache and the bundled files are."""

import os
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_OWNER_ONLY = 0o700  # a folder's permissions


def cache_dir() -> Path:
    """Return the folder of compiled kernels and downloads. CALIBRATE_CACHE overrides it."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("CALIBRATE_CACHE") or user_cache_path("calibrate"))


def writable_cache(name: str) -> Path:
    """Return a folder in the cache; or, if the home is read-only as in a container, a temporary one."""
    with suppress(OSError):
        return _writable(cache_dir() / name)
    return _writable(_temporary_cache() / name)


def _writable(folder: Path) -> Path:
    """Make the folder and return it. Raise an OSError if no file can be made in it."""
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


@cache
def _temporary_cache() -> Path:
    """Return the user's own temporary folder.

    Code is loaded from it, so an old one is used again only if nobody else can have written there.
    """
    with suppress(OSError, AttributeError):  # Windows has no user ids
        folder = Path(tempfile.gettempdir()) / f"calibrate-{os.getuid()}"
        folder.mkdir(_OWNER_ONLY, exist_ok=True)
        status = folder.lstat()  # which does not follow a link
        is_private_folder = status.st_mode == stat.S_IFDIR | _OWNER_ONLY
        if is_private_folder and status.st_uid == os.getuid():
            return folder
    return Path(tempfile.mkdtemp(prefix="calibrate-"))


def bundled(folder: str) -> Path:
    """Return the folder `data` or `pipelines`. It is beside the package in a checkout, and inside it in a wheel."""
    inside = _PACKAGE / "_bundled" / folder
    return inside if inside.is_dir() else _PACKAGE.parent / folder
