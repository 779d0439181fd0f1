"""The version of what is stored."""

import json
from pathlib import Path
from typing import Any

from calibrate._version import __version__
from calibrate.errors import InputError

FORMAT_VERSION = 1


def read_json(path: Path) -> dict[str, Any]:
    """A stored JSON file, refused if a later release wrote it in a format that this one cannot know."""
    try:
        stored: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        is_newer = stored["format_version"] > FORMAT_VERSION
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Name a run's folder.") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: is damaged, or is not part of a stored run.") from None
    if is_newer:
        raise InputError(
            f"{path}: has format version {stored['format_version']}, from a newer calibrate. This one "
            f"({__version__}) reads up to version {FORMAT_VERSION}. Upgrade calibrate to open it."
        )
    return stored


def to_json(document: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    loose = json.dumps(
        document, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value)
    )
    return json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=2) + "\n"


def named_parameters(summary: dict[str, Any]) -> dict[str, Any]:
    """A summary's parameters without the shocks of walks and weekday effects."""
    rows = summary["parameters"].items()
    return {name: row for name, row in rows if row["role"] in ("parameter", "initial")}
