"""A pipeline, or an override, that holds Python's objects where a file would hold names."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from calibrate.common.documents import Keys, as_document
from calibrate.common.errors import InputError
from calibrate.ingest.files.frames import Frame, as_files
from calibrate.models.locate import describe_model
from calibrate.pipeline.loading.merging import Document
from calibrate.pipeline.spec import Section


def from_python(given: Mapping[str, Any]) -> Document:
    """The keys that a file would have: a model becomes its description, and a table's `data` its `file`."""
    document: Document = as_document(given, _in_place_of_a_file)
    if not isinstance(document.get("data", {}), dict | bool):
        document["data"] = {"file": document["data"]}
    for section in Section:
        tables = document.get(section)
        if not isinstance(tables, dict):
            continue
        for name, table in tables.items():
            if isinstance(table, dict) and "data" in table:
                tables[name] = _with_data_as_file(section, name, table)
    return document


def _with_data_as_file(section: Section, name: str, table: Document) -> Document:
    if "file" in table:
        raise InputError(f"{section}.{name}: has both `data` and `file`. Keep one.")
    changed = dict(table)
    changed["file"] = changed.pop("data")
    if section is Section.VARY:
        changed.setdefault("series", name)  # the key that says that data drive the parameter
    return changed


def _in_place_of_a_file(value: Any, keys: Keys) -> Any:
    """What stands for a model or a DataFrame under these keys. None for any other value."""
    if keys == ("model",) and not isinstance(value, str | os.PathLike):
        return describe_model(value)
    if keys[-1:] not in (("data",), ("file",)):
        return None
    members = value if isinstance(value, list | tuple) else [value]
    if not any(isinstance(member, pd.DataFrame | pd.Series | Frame) for member in members):
        return None
    is_of_one_series = len(keys) == 3 and keys[0] in tuple(Section)
    files = as_files(value, f"of {'.'.join(keys[:-1]) or 'data'}", keys[1] if is_of_one_series else "")
    return [file if isinstance(file, Frame) else str(file) for file in files]
