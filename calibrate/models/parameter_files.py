"""A parameter's `file` is written into the model's description, so that a stored model needs no other file."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.common.errors import InputError, located
from calibrate.common.tomlfile import read_text
from calibrate.models.age_bands import first_ages, membership, merged

MERGING = ("population", "merge", "bands", "ages")
_DECIMAL_COMMA = re.compile(r"^(-?0(?=,)|-?\d+(?!\d|,\d{3}$)),(\d+(?:[eE][-+]?\d+)?)$")  # not 1,234


def with_files_read(document: dict[str, Any], origin: str, folder: Path) -> dict[str, Any]:
    """The document with a `value` in place of each parameter's `file`. It is the same object if it has none."""
    parameters = document.get("parameters")
    if not isinstance(parameters, dict):
        return document
    filled = {}
    for name, row in parameters.items():
        if isinstance(row, dict) and "file" in row:
            with located(f"{origin}: parameters.{name}"):
                filled[name] = _with_value(row, document.get("strata"), folder)
    return document | {"parameters": parameters | filled} if filled else document


def _with_value(row: dict[str, Any], strata: Any, folder: Path) -> dict[str, Any]:
    if "value" in row or not isinstance(row["file"], str) or "\0" in row["file"]:
        raise InputError("should have either a `value` or the path of a `file`.")
    by = row.get("by", [])
    strata = strata if isinstance(strata, dict) else {}
    groups = [strata.get(str(each)) for each in (by if isinstance(by, list) else [by])]
    row = dict(row)
    row["value"] = _numbers(row, folder, groups)
    return row


def _numbers(row: dict[str, Any], folder: Path, groups: list[Any]) -> list[Any]:
    """A vector or a matrix. Labels in a first row or column must be the groups', and put the numbers in order."""
    if len(groups) not in (1, 2) or not all(isinstance(labels, list) for labels in groups):
        raise InputError("needs `by`, with one stratum for a vector or two for a matrix.")
    path = folder / Path(row.pop("file")).expanduser()
    table, sides, heading = _read(path, is_vector=len(groups) == 1)
    if merging := {key: row.pop(key) for key in MERGING if key in row}:
        return _merged(table, sides, groups, folder, **merging)
    if len(table) > len(groups[0]):
        raise InputError(
            f"{path} has {len(table)} rows, but there are {len(groups[0])} groups. If it has finer ages, merge "
            'them with `population`, or with merge = "sum" if they are counts.'
        )
    table = _in_order(table, sides, groups[0], path)
    if len(groups) == 1:
        return [each[0] if len(each) == 1 else each for each in table]
    return [_in_order(each, heading and heading[-len(each) :], groups[1], path) for each in table]


def _merged(
    table: list[list[float]],
    sides: list[str] | None,
    groups: list[Any],
    folder: Path,
    *,
    population: Any = None,
    merge: Any = None,
    bands: Any = None,
    ages: Any = None,
) -> list[Any]:
    width = len(table) if len(groups) == 2 else 1
    if any(len(each) != width for each in table) or groups[0] != groups[-1]:
        raise InputError("can be merged only if it is one column, or a square matrix of one stratum.")
    if not (isinstance(population, str) and merge is None) and not (
        population is None and merge == "sum" and width == 1
    ):
        raise InputError(
            'needs the file of a `population` to weigh its ages by; or, if it has counts, merge = "sum".'
        )
    if type(bands) in (int, float):
        bands = [bands * place for place in range(len(table))]
    fine = _ages(bands or sides, len(table), "`bands`: the width of the file's, or each one's first age")
    coarse = _ages(ages or groups[0], len(groups[0]), "`ages`: each group's first age")
    people = None
    if population:
        sizes, labels, _ = _read(folder / Path(population).expanduser(), is_vector=True)
        finest = _ages(
            labels or fine, len(sizes), "a `population` that is labelled by age, or has the file's bands"
        )
        people = membership(finest, fine, "the population") @ np.array([each[-1] for each in sizes])
    values = np.array(table) if len(groups) == 2 else np.array(table)[:, 0]
    return list(merged(values, membership(fine, coarse, "the file"), people).tolist())


def _ages(given: Any, count: int, needed: str) -> list[float]:
    if not isinstance(given, list) or len(given) != count or not (ages := first_ages(given)):
        raise InputError(f"cannot be merged without {needed}.")
    return ages


def _read(path: Path, *, is_vector: bool) -> tuple[list[list[float]], list[str] | None, list[str] | None]:
    """Its numbers, and the labels of its rows and of its columns."""
    rows = _cells(path)
    if is_vector and len(rows) <= 2 < len(rows[-1] if rows else ()):  # one that is written across
        rows = [list(column) for column in zip(*rows, strict=False)]
    if not rows:
        raise InputError(f"{path} is empty.")
    is_headed = not _is_number(rows[0][-1]) or not rows[0][0]
    heading = rows.pop(0) if len(rows) > 1 and is_headed else None
    has_sides = (
        not all(_is_number(row[0]) for row in rows) or len(rows[0]) == (1 if is_vector else len(rows)) + 1
    )
    sides = [row.pop(0) for row in rows] if has_sides and all(len(row) > 1 for row in rows) else None
    if sides and len(set(sides)) < len(sides):
        raise InputError(
            f"{path} has a label twice in its first column. If those commas are decimal, use points."
        )
    for cell in (cell for row in rows for cell in row if not _is_number(cell)):
        raise InputError(f"{path} has {cell!r:.40}, which is not a number. Correct it.")
    return [[float(cell) for cell in row] for row in rows], sides, heading


def _cells(path: Path) -> list[list[str]]:
    """Without the empty rows and columns that spreadsheets add."""
    lines = [line for line in read_text(path).split("\n") if line.strip() and not line.startswith("sep=")]
    separator = next((mark for mark in "\t;," if lines and mark in lines[-1]), " ")
    try:
        cells = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}.") from None
    if separator == ";":
        cells = [[_DECIMAL_COMMA.sub(r"\1.\2", cell.strip()) for cell in row] for row in cells]
    filled = {column for row in cells for column, cell in enumerate(row) if cell.strip()}
    rows = [[cell.strip() for column, cell in enumerate(row) if column in filled] for row in cells]
    return [row for row in rows if any(row)]


def _in_order(values: list[Any], labels: list[str] | None, groups: list[Any], path: Path) -> list[Any]:
    if not labels:
        return values
    if sorted(labels) != sorted(map(str, groups)) or len(labels) != len(values):
        raise InputError(f"{path} is labelled {', '.join(labels)!r:.120}, which are not the model's groups.")
    return [values[labels.index(str(group))] for group in groups]


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
