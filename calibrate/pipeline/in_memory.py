"""A pipeline, or an override, that holds Python's objects where a file would hold names."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from calibrate.common.documents import Keys, as_document
from calibrate.common.errors import InputError
from calibrate.ingest.files.frames import Frame, as_files
from calibrate.models.locate import model_text

_SECTIONS = ("observe", "vary")


def from_python(given: Mapping[str, Any]) -> dict[str, Any]:
    """A model becomes its text, and a table's `data` becomes its `file`."""
    document: dict[str, Any] = as_document(given, _special)
    if not isinstance(document.get("data", {}), dict | bool):
        document["data"] = {"file": document["data"]}
    for section in _SECTIONS:
        for name, table in document[section].items() if isinstance(document.get(section), dict) else ():
            if isinstance(table, dict) and "data" in table:
                if "file" in table:
                    raise InputError(f"{section}.{name}: has both `data` and `file`. Keep one.")
                table["file"] = table.pop("data")
                if section == "vary":
                    table.setdefault("series", name)
    return document


def _special(value: Any, keys: Keys) -> Any:
    if keys == ("model",) and not isinstance(value, str) and not hasattr(value, "__fspath__"):
        return model_text(value)
    members = value if isinstance(value, list | tuple) else [value]
    if keys[-1:] in (("data",), ("file",)) and any(
        isinstance(each, pd.DataFrame | pd.Series | Frame) for each in members
    ):
        series = keys[1] if keys[0] in _SECTIONS and len(keys) == 3 else ""
        files = as_files(value, f"of {'.'.join(keys[:-1]) or 'data'}", series)
        return [each if isinstance(each, Frame) else str(each) for each in files]
    return None
