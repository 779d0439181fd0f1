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

# Set by hand, and stated in docs/data.md.
MAX_JSON_BYTES = 100_000_000  # less than for CSV, since all of it becomes Python objects at once
MAX_DEPTH = 4  # of objects around the records, and of objects inside each

_KEY_SEPARATOR = "\x1f"  # joins the keys of nested objects. A dot would not do, as keys may hold one.

Records = list[dict[str, Any]]
Flattener = Callable[[Any], Records | None]  # gives None for a document that is not of its kind


def read_json(path: Path, data: bytes, flatteners: Iterable[Flattener]) -> Table:
    """Return JSON as a table with a row for each record. `flatteners` know the publishers' own nestings."""
    if len(data) > MAX_JSON_BYTES:
        raise InputError(
            f"{path}: JSON is over its limit of {MAX_JSON_BYTES / 1e6:g} MB. Use the data as CSV."
        )
    records = _find_records(_parse(path, data), flatteners)
    if not records:
        raise InputError(
            f"{path}: this JSON has no one list of records: it is nested in a way that is not known, or is a "
            'snapshot. Give a list of records such as [{"date": "2021-03-01", "cases": 5}], or a CSV file.'
        )
    records = [_flatten_record(path, record) for record in records]
    keys = list(dict.fromkeys(key for record in records for key in record))
    header = headings(path, _column_names(keys))
    check_extent(path, len(records), len(keys))
    rows = [[as_text(record.get(key)) for key in keys] for record in records]
    return from_rows(path, header, rows, range(1, len(rows) + 1), "record")


def _parse(path: Path, data: bytes) -> Any:
    """Return the document. One with a record on each line (JSON Lines) is returned as a list of them."""
    try:
        return json.loads(data)
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply. Give a flat list of records.") from None
    except json.JSONDecodeError as error:
        has_second_document = error.msg == "Extra data" and error.lineno == 2
        if has_second_document and data.lstrip(codecs.BOM_UTF8).startswith(b"{"):
            return _parse(path, _lines_as_array(data))
        raise InputError(
            f"{path}, line {error.lineno}: the JSON is damaged or cut off ({error.msg}). "
            "Download or save it again."
        ) from None
    except ValueError:  # Python's limit on the digits of an integer
        raise InputError(f"{path}: a number in the JSON has thousands of digits. Correct it.") from None


def _lines_as_array(data: bytes) -> bytes:
    """Join lines that are each a JSON value into one JSON array."""
    lines = data.removeprefix(codecs.BOM_UTF8).strip().split(b"\n")
    return b"[" + b",\n".join(line for line in lines if line.strip()) + b"]"


def _find_records(document: Any, flatteners: Iterable[Flattener]) -> Records | None:
    """Return the records of the first publisher that knows the document, or else its plain records."""
    try:
        for flatten in flatteners:
            if records := flatten(document):
                return records
        return _plain_records(document)
    except (AttributeError, KeyError, TypeError, ValueError):  # it only began like a publisher's file
        return None


def _plain_records(document: Any) -> Records | None:
    """Return the only list of objects, however it is wrapped, or the rows of an object of columns."""
    # Search breadth first, so that the outermost list is the one found.
    nodes = [document]
    for _ in range(MAX_DEPTH):
        record_lists = [node for node in nodes if _is_list_of_objects(node)]
        if record_lists:
            return record_lists[0] if len(record_lists) == 1 else None
        nodes = [child for node in nodes if isinstance(node, dict) for child in node.values()]
    if isinstance(document, dict) and all(isinstance(column, list) for column in document.values()):
        rows = zip(*document.values(), strict=True)
        return [dict(zip(document, row, strict=True)) for row in rows]
    return None


def _is_list_of_objects(node: Any) -> bool:
    return isinstance(node, list) and len(node) > 0 and all(isinstance(item, dict) for item in node)


def _flatten_record(path: Path, record: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    """Return a record with the values of its inner objects brought to the top, under their joined keys."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        is_table = isinstance(value, list) and any(isinstance(item, dict | list) for item in value)
        if is_table or depth > MAX_DEPTH:
            raise InputError(
                f"{path}: the JSON is nested: {quoted(key)} holds a table of its own. Give a flat list of records, "
                "or flatten it with pandas.json_normalize and pass the DataFrame."
            )
        if isinstance(value, dict):
            for inner_key, inner_value in _flatten_record(path, value, depth + 1).items():
                flat[f"{key}{_KEY_SEPARATOR}{inner_key}"] = inner_value
        else:
            flat[key] = value
    return flat


def _column_names(keys: list[str]) -> list[str]:
    """Name each column by its innermost key if that is unique, and otherwise in full, as 'total.cases'."""
    innermost_keys = [key.rpartition(_KEY_SEPARATOR)[2] for key in keys]
    uses = Counter(innermost_keys)
    return [
        innermost if uses[innermost] == 1 else key.replace(_KEY_SEPARATOR, ".")
        for key, innermost in zip(keys, innermost_keys, strict=True)
    ]
