"""A dictionary from Python, as the document that a TOML file of it would give."""

import os
from collections.abc import Callable, Mapping
from datetime import date, datetime, time
from itertools import count
from typing import Any

import numpy as np

from calibrate.common.errors import InputError
from calibrate.common.tomlfile import MAX_BYTES, MAX_DEPTH

Keys = tuple[str, ...]  # that lead from the top of a document to a value
Special = Callable[[Any, Keys], Any]  # gives what stands for a value that TOML cannot hold, or None

MAX_VALUES = MAX_BYTES  # more than the largest file could hold


def as_document(given: Any, special: Special = lambda *_: None, keys: Keys = ()) -> Any:
    """Return a copy in which NumPy's and pandas' numbers and dates are Python's, and paths are text.

    `special` sees each value first, and may replace it. `keys` says where `given` lies in a larger document.
    """
    # Depth alone does not bound the work, since a list may hold another many times over.
    values_seen = count(1)

    def plain(value: Any, keys: Keys, depth: int) -> Any:
        if depth > MAX_DEPTH or next(values_seen) > MAX_VALUES:
            raise InputError(f"is nested over {MAX_DEPTH} levels deep, or has over {MAX_VALUES:,} values.")
        replacement = special(value, keys)
        if replacement is not None:
            return replacement
        if isinstance(value, Mapping):
            table = {}
            for key, entry in value.items():
                name = str(_scalar(key, keys))
                table[name] = plain(entry, (*keys, name), depth + 1)
            return table
        if _is_array(value):
            return [plain(entry, keys, depth + 1) for entry in value]
        return _scalar(value, keys)

    return plain(given, keys, 0)


def to_toml(document: Mapping[str, Any]) -> str:
    """Return the text of a TOML file that holds the document."""
    import tomli_w

    return tomli_w.dumps(as_if_read_back(document))


def as_if_read_back(value: Any) -> Any:
    """Return a copy of a document as it would be if it were written as TOML and read again.

    None is left out, what TOML cannot hold becomes its text, and a table's own tables follow its other keys.
    """
    if isinstance(value, Mapping):
        entries = [(str(key), entry) for key, entry in value.items() if entry is not None]
        entries.sort(key=lambda pair: isinstance(pair[1], Mapping))
        return {key: as_if_read_back(entry) for key, entry in entries}
    if isinstance(value, list):
        return [as_if_read_back(entry) for entry in value]
    return value if isinstance(value, int | float | date) else str(value)


def _is_array(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, list | tuple)


def _scalar(value: Any, keys: Keys) -> Any:
    """Return a single value as one of Python's own types, or refuse it."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[s]")  # in nanoseconds, its item would be an integer
    if isinstance(value, np.generic | np.ndarray):
        value = value.item()
    if isinstance(value, datetime) and _is_midnight(value):
        return value.date()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float | date):
        return value
    raise InputError(f"{'.'.join(keys)}: should be text, a number, a date or a table, not {value!r:.60}.")


def _is_midnight(moment: datetime) -> bool:
    is_missing = moment != moment  # pandas' NaT is a datetime that differs from itself
    return not is_missing and moment.time() == time()
