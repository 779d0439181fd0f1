"""JSON as it is stored, and the version of its format."""

import json
from pathlib import Path
from typing import Any

from calibrate._version import __version__
from calibrate.common.errors import InputError

FORMAT_VERSION = 1  # raised, with a migration, by any change to what runs store


def read_json(path: Path, text: str | None = None) -> dict[str, Any]:
    """Return a stored JSON file's content, from `text` if it has been read already.

    It is refused if a later release wrote it in a format that this one cannot know.
    """
    try:
        stored: dict[str, Any] = json.loads(text or path.read_text(encoding="utf-8"))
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


def as_json(document: Any) -> Any:
    """Return what a reader of `to_json` would find. A number that is not finite becomes null."""
    text = json.dumps(document, default=_serialisable)
    # Python writes NaN and Infinity, which JSON does not allow. They are the only "constants" that it reads.
    return json.loads(text, parse_constant=lambda _: None)


def to_json(document: Any) -> str:
    """Return the text of a JSON file that holds the document."""
    return json.dumps(as_json(document), indent=2) + "\n"


def _serialisable(value: Any) -> Any:
    """Return a record as a dictionary, NumPy's values as Python's, and anything else, such as a date, as text."""
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if hasattr(value, "tolist"):
        return value.tolist()
    return str(value)
