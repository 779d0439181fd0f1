"""A dictionary from Python, as the document that a TOML file of it would give."""

import os
from collections.abc import Callable, Mapping
from datetime import date, datetime, time
from typing import Any

import numpy as np

from calibrate.common.errors import InputError
from calibrate.common.tomlfile import MAX_BYTES, MAX_DEPTH

Keys = tuple[str, ...]
Special = Callable[[Any, Keys], Any]  # what stands for a value that TOML cannot hold, or None


def as_document(given: Any, special: Special = lambda *_: None, keys: Keys = ()) -> Any:
    """NumPy's and pandas' numbers and dates become Python's, and paths become text."""
    budget = iter(range(MAX_BYTES))  # a list may hold another many times over

    def plain(value: Any, keys: Keys, depth: int) -> Any:
        if depth > MAX_DEPTH or next(budget, None) is None:
            raise InputError(f"is nested over {MAX_DEPTH} levels deep, or has over {MAX_BYTES:,} values.")
        if (replacement := special(value, keys)) is not None:
            return replacement
        if isinstance(value, Mapping):
            named = ((str(_scalar(key, keys)), each) for key, each in value.items())
            return {key: plain(each, (*keys, key), depth + 1) for key, each in named}
        if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
            return [plain(each, keys, depth + 1) for each in value]
        return _scalar(value, keys)

    return plain(given, keys, 0)


def to_toml(document: Mapping[str, Any]) -> str:
    import tomli_w

    return tomli_w.dumps(as_if_read_back(document))


def as_if_read_back(value: Any) -> Any:
    """A copy of a document as it would be if it were written as TOML and read again.

    None is left out, what TOML cannot hold becomes its text, and a table's own tables follow its other keys.
    """
    if isinstance(value, Mapping):
        entries = [(str(key), entry) for key, entry in value.items() if entry is not None]
        entries.sort(key=lambda pair: isinstance(pair[1], Mapping))
        return {key: as_if_read_back(entry) for key, entry in entries}
    if isinstance(value, list):
        return [as_if_read_back(entry) for entry in value]
    return value if isinstance(value, int | float | date) else str(value)


def _scalar(value: Any, keys: Keys) -> Any:
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[s]")
    if isinstance(value, np.generic | np.ndarray):
        value = value.item()
    if isinstance(value, datetime) and value == value and value.time() == time():  # NaT differs from itself
        return value.date()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float | date):
        return value
    raise InputError(f"{'.'.join(keys)}: should be text, a number, a date or a table, not {value!r:.60}.")
