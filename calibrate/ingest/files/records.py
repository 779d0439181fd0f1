"""JSON, as a table of records."""

import codecs
import json
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from calibrate.common.errors import InputError
from calibrate.ingest.files.table import Table, check_extent, from_rows, headings
from calibrate.ingest.files.workbook import as_text
from calibrate.ingest.words import quoted

MAX_JSON_BYTES = 100_000_000
MAX_DEPTH = 4  # of objects around the records, and of objects inside each
_INSIDE = "\x1f"

Records = list[dict[str, Any]]
Flattener = Callable[[Any], Records | None]


def read_json(path: Path, data: bytes, flatteners: Iterable[Flattener]) -> Table:
    """`flatteners` turn the publishers' own nestings into records."""
    if len(data) > MAX_JSON_BYTES:
        raise InputError(
            f"{path}: JSON is over its limit of {MAX_JSON_BYTES / 1e6:g} MB. Use the data as CSV."
        )
    document = _parse(path, data)
    try:
        records = next(filter(None, (flatten(document) for flatten in (*flatteners, _plain_records))), None)
    except (AttributeError, KeyError, TypeError, ValueError):  # it only began like a publisher's file
        records = None
    if not records:
        raise InputError(
            f"{path}: this JSON has no one list of records: it is nested in a way that is not known, or is a "
            'snapshot. Give a list of records such as [{"date": "2021-03-01", "cases": 5}], or a CSV file.'
        )
    records = [_flat(path, record) for record in records]
    keys = list(dict.fromkeys(key for record in records for key in record))
    leaves = Counter(key.rpartition(_INSIDE)[2] for key in keys)
    names = [
        key.rpartition(_INSIDE)[2] if leaves[key.rpartition(_INSIDE)[2]] == 1 else key.replace(_INSIDE, ".")
        for key in keys
    ]
    header = headings(path, names)
    check_extent(path, len(records), len(keys))
    rows = [[as_text(record.get(key)) for key in keys] for record in records]
    return from_rows(path, header, rows, range(1, len(rows) + 1), "record")


def _parse(path: Path, data: bytes) -> Any:
    try:
        return json.loads(data)
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply. Give a flat list of records.") from None
    except json.JSONDecodeError as error:
        if error.msg == "Extra data" and error.lineno == 2 and data.lstrip(codecs.BOM_UTF8).startswith(b"{"):
            lines = data.removeprefix(codecs.BOM_UTF8).strip().split(b"\n")  # a record on each
            return _parse(path, b"[" + b",\n".join(line for line in lines if line.strip()) + b"]")
        raise InputError(
            f"{path}, line {error.lineno}: the JSON is damaged or cut off ({error.msg}). "
            "Download or save it again."
        ) from None
    except ValueError:
        raise InputError(f"{path}: a number in the JSON has thousands of digits. Correct it.") from None


def _plain_records(document: Any) -> Records | None:
    """The only list of objects, however it is wrapped; or an object of columns."""
    level = [document]
    for _ in range(MAX_DEPTH):
        if lists := [
            v for v in level if isinstance(v, list) and v and all(isinstance(item, dict) for item in v)
        ]:
            return lists[0] if len(lists) == 1 else None
        level = [value for node in level if isinstance(node, dict) for value in node.values()]
    if isinstance(document, dict) and all(isinstance(column, list) for column in document.values()):
        return [dict(zip(document, row, strict=True)) for row in zip(*document.values(), strict=True)]
    return None


def _flat(path: Path, record: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if depth > MAX_DEPTH or (
            isinstance(value, list) and any(isinstance(each, dict | list) for each in value)
        ):
            raise InputError(
                f"{path}: the JSON is nested: {quoted(key)} holds a table of its own. Give a flat list of records, "
                "or flatten it with pandas.json_normalize and pass the DataFrame."
            )
        if isinstance(value, dict):
            flat |= {f"{key}{_INSIDE}{inner}": each for inner, each in _flat(path, value, depth + 1).items()}
        else:
            flat[key] = value
    return flat
