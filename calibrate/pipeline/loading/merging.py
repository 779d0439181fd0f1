"""One pipeline's keys laid over another's."""

import os
from pathlib import Path
from typing import Any

from calibrate.common.errors import InputError

Document = dict[str, Any]

# Giving one key of a set removes the others that were inherited.
_ALTERNATIVES = (
    {"file", "source", "value"},
    {"region", "regions"},
    {"compartment", "flow"},
    {"steps", "ramps", "walk"},
)
_TABLES_OF_ENTRIES = ("parameters", "initial", "vary", "observe", "derived", "reproduction", "scenarios")
_PATH_KEYS = ("file", "url", "population")


def merged(base: Document, changes: Document) -> Document:
    """Tables are merged key by key. `false` removes an inherited key, unless that is itself true or false."""
    displaced: set[str] = set()
    for alternatives in _ALTERNATIVES:
        if alternatives & changes.keys():
            displaced |= alternatives - changes.keys()
    result = {key: value for key, value in base.items() if key not in displaced}
    for key, value in changes.items():
        inherited = result.get(key, False)
        if value is False and not isinstance(inherited, bool):
            del result[key]
        elif isinstance(value, dict) and isinstance(inherited, dict):
            result[key] = merged(inherited, value)
        else:
            result[key] = value
    return result


def with_switches_applied(document: Document) -> Document:
    """Without the keys and entries that are `false`, and with the usual forecast for `forecast = true`."""
    result = _without_false(document)
    for key in _TABLES_OF_ENTRIES:
        if isinstance(result.get(key), dict):
            result[key] = _without_false(result[key])
    if result.get("forecast") is True:
        result["forecast"] = {}
    return result


def _without_false(table: Document) -> Document:
    return {key: value for key, value in table.items() if value is not False}


def with_absolute_paths(document: Document, folder: Path) -> Document:
    """The document with its paths taken from `folder`, so that they survive merging."""
    result = dict(document)
    model = result.get("model")
    # Without a suffix or a file, it is a bundled name.
    if isinstance(model, str) and (Path(model).suffix or Path(_absolute(model, folder)).is_file()):
        result["model"] = _absolute(model, folder)
    if "inputs" in result:
        result["inputs"] = _absolute(result["inputs"], folder)
    if "data" in result:
        result["data"] = _with_absolute_files(result["data"], folder)
    for key in ("observe", "vary", "parameters"):
        if isinstance(result.get(key), dict):
            result[key] = {name: _with_absolute_files(table, folder) for name, table in result[key].items()}
    return result


def _with_absolute_files(table: Any, folder: Path) -> Any:
    if not isinstance(table, dict):
        return table
    local = [key for key in _PATH_KEYS if key in table and "://" not in str(table[key])]
    return table | {key: _absolute(table[key], folder) for key in local}


def _absolute(path: Any, folder: Path) -> Any:
    """What is no path is left for the schema to refuse."""
    if isinstance(path, list):
        return [_absolute(each, folder) for each in path]
    if not isinstance(path, str):
        return path
    if "\0" in path:
        raise InputError(f"the path {path!r:.80} holds a null character. Remove it.")
    return os.path.normpath(folder.resolve() / Path(path).expanduser())
