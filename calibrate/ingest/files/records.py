"""JSON, as a table of records."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from calibrate.errors import InputError
from calibrate.ingest.files.table import Table, check_extent, from_rows, headings
from calibrate.ingest.files.workbook import as_text

MAX_JSON_BYTES = 100_000_000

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
            f"{path}: this JSON holds no time series that is known; it may be a snapshot of one day. "
            'Give a list of records such as [{"date": "2021-03-01", "cases": 5}], or a CSV file.'
        )
    keys = list(dict.fromkeys(key for record in records for key in record))
    header = headings(path, keys)
    check_extent(path, len(records), len(keys))
    rows = [[as_text(record.get(key)) for key in keys] for record in records]
    return from_rows(path, header, rows, range(1, len(rows) + 1), "record")


def _parse(path: Path, data: bytes) -> Any:
    try:
        return json.loads(data)
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply. Give a flat list of records.") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: the JSON is damaged or cut off ({error.msg}). "
            "Download or save it again."
        ) from None
    except ValueError:
        raise InputError(f"{path}: a number in the JSON has thousands of digits. Correct it.") from None


def _plain_records(document: Any) -> Records | None:
    """A list of objects, either alone or as the only such list in an object."""
    values = document.values() if isinstance(document, dict) else [document]
    lists = [v for v in values if isinstance(v, list) and v and all(isinstance(item, dict) for item in v)]
    return lists[0] if len(lists) == 1 else None
