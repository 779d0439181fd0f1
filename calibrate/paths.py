"""Where the cache and the bundled files are."""

import os
from pathlib import Path

_PACKAGE = Path(__file__).parent


def cache_dir() -> Path:
    """The folder of compiled kernels and downloads. CALIBRATE_CACHE overrides it."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("CALIBRATE_CACHE") or user_cache_path("calibrate"))


def bundled(folder: str) -> Path:
    """`data` or `pipelines`: beside the package in a checkout, inside it in a wheel."""
    inside = _PACKAGE / "_bundled" / folder
    return inside if inside.is_dir() else _PACKAGE.parent / folder
