"""A PEtab problem's files, read as text. petab's own loader would follow addresses, and take the id NA for a gap."""

import csv
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from calibrate.common.errors import InputError, located, require_known, suggest
from calibrate.common.tomlfile import read_text

# All set by hand, to bound the time and memory that reading takes.
MAX_YAML_BYTES = 50_000
MAX_YAML_DEPTH = 8
MAX_TABLE_BYTES = 20_000_000
MAX_ROWS = 100_000

IDENTIFIER = re.compile(r"[A-Za-z_]\w*", re.ASCII)
NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)  # with no sign

# By the kind of table.
_REQUIRED_COLUMNS = {
    "parameter": ("parameterId", "estimate"),
    "condition": ("conditionId",),
    "observable": ("observableId", "observableFormula", "noiseFormula"),
    "measurement": ("observableId", "simulationConditionId", "time", "measurement"),
}
_OPTIONAL_COLUMNS = (
    "preequilibrationConditionId",
    "observableParameters",
    "noiseParameters",
    "observableTransformation",
    "noiseDistribution",
    "objectivePriorType",
    "objectivePriorParameters",
    "parameterScale",
    "nominalValue",
)
_KINDS_OF_FILE = (*_REQUIRED_COLUMNS, "sbml")
_INDEX_KEYS = (
    "format_version",
    "parameter_file",
    "problems",
    "visualization_files",
    *(f"{kind}_files" for kind in _KINDS_OF_FILE),
)


@dataclass(frozen=True)
class Row:
    cells: dict[str, str]  # by column, of those that are not empty
    path: Path
    line: int

    @property
    def place(self) -> str:
        """Where the row is, for a message."""
        return f"{self.path}: line {self.line}"

    def __getitem__(self, column: str) -> str:
        """The cell's text, which is empty if the table has no such column."""
        return self.cells.get(column, "")

    def number(self, column: str) -> float:
        """The cell, which must be a number. It may be infinite."""
        value = as_number(self[column])
        if value is None:
            raise InputError(f"{column} should be a number, not {self[column]!r:.60}.")
        return value

    def choice(self, column: str, choices: tuple[str, ...]) -> str:
        """The cell, which must be one of the choices. An empty one means the first."""
        chosen = self[column] or choices[0]
        require_known(chosen, choices, column)
        return chosen

    def parts(self, column: str) -> list[str]:
        """The items of a cell that lists them with semicolons."""
        if not self[column]:
            return []
        return [part.strip() for part in self[column].split(";")]


@dataclass(frozen=True)
class Tables:
    model: Path  # the SBML file
    # These three are by id.
    parameters: dict[str, Row]
    conditions: dict[str, Row]
    observables: dict[str, Row]
    measurements: list[Row]


def as_number(text: str) -> float | None:
    """The number or infinity that the text is, if any. `float` alone would also take "nan" and "1_000"."""
    unsigned = text[1:] if text.startswith(("+", "-")) else text
    if unsigned.lower() in ("inf", "infinity"):
        return -math.inf if text.startswith("-") else math.inf
    return float(text) if NUMBER.fullmatch(unsigned) else None


def read_tables(path: Path) -> Tables:
    """The tables that a problem's YAML file names."""
    text = read_text(path, MAX_YAML_BYTES, "a PEtab problem's YAML file")
    with located(str(path)):
        files = _files_named(_parse_index(text), path.parent)
    rows = {
        kind: [row for file in files[kind] for row in _read_rows(file, kind)] for kind in _REQUIRED_COLUMNS
    }
    return Tables(
        model=files["sbml"][0],
        parameters=_by_id(rows["parameter"], "parameterId"),
        conditions=_by_id(rows["condition"], "conditionId"),
        observables=_by_id(rows["observable"], "observableId"),
        measurements=rows["measurement"],
    )


# The YAML file, which is an index of the others


def _parse_index(text: str) -> Any:
    try:
        _screen_yaml(text)
        return yaml.safe_load(text)
    except InputError:  # which is a ValueError too
        raise
    except (yaml.YAMLError, ValueError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"is not plain YAML: {cause:.200}. Mend it.") from None


def _screen_yaml(text: str) -> None:
    """Refuse aliases and deep nesting before anything is built: with those, a small file can stand for a vast one."""
    depth = 0
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if depth > MAX_YAML_DEPTH or isinstance(event, yaml.AliasEvent):
            raise InputError(f"has an alias, or is over {MAX_YAML_DEPTH} levels deep. Write it plainly.")


def _files_named(index: Any, folder: Path) -> dict[str, list[Path]]:
    """The files of each kind."""
    _check_version(index)
    problems = index.get("problems")
    if not isinstance(problems, list) or len(problems) != 1 or not isinstance(problems[0], dict):
        raise InputError("`problems` should list one problem. Several models are not supported.")
    problem = problems[0]
    for key, value in (*index.items(), *problem.items()):
        if value and key not in _INDEX_KEYS:
            raise InputError(f"`{key!s:.60}` is not supported. {suggest(str(key), _INDEX_KEYS)}")
    listed = problem | {"parameter_files": index.get("parameter_file")}
    return {kind: _paths(listed.get(f"{kind}_files"), kind, folder) for kind in _KINDS_OF_FILE}


def _check_version(index: Any) -> None:
    if not isinstance(index, dict) or "format_version" not in index:
        raise InputError("is not a PEtab problem: it has no `format_version`. Check the path.")
    version = str(index["format_version"])
    major_version = version.partition(".")[0]
    if major_version != "1":
        raise InputError(f"is PEtab version {version:.20}, but only version 1 is supported.")


def _paths(listed: Any, kind: str, folder: Path) -> list[Path]:
    """The files that one key names, by itself or in a list."""
    names = listed if isinstance(listed, list) else [listed]
    if not names or not all(isinstance(name, str) and name.isprintable() for name in names):
        raise InputError(f"names no {kind} file. Add it.")
    for name in names:
        if "://" in name:
            raise InputError(
                f"{name!r:.80} is an address, which is not fetched. Download it, and name the file."
            )
    if len(set(names)) < len(names) or (kind == "sbml" and len(names) > 1):
        raise InputError(f"names a {kind} file twice, or several models. Keep one.")
    paths = [folder / name for name in names]
    for path in paths:
        if not path.is_file():
            raise InputError(f"the {kind} file {path} does not exist. Check the path.")
    return paths


# The tables


def _read_rows(path: Path, kind: str) -> Iterator[Row]:
    """Yield each row that is not empty."""
    text = read_text(path, MAX_TABLE_BYTES, "a PEtab table")
    reader = csv.reader(io.StringIO(text), delimiter="\t", strict=True)
    try:
        header = [cell.strip() for cell in next(reader, [])]
        with located(str(path)):
            _check_header(header, kind)
        for cells in reader:
            if reader.line_num > MAX_ROWS:
                raise InputError(f"{path}: is over the limit of {MAX_ROWS:,} rows.")
            if any(cell.strip() for cell in cells[len(header) :]):
                raise InputError(f"{path}: line {reader.line_num} has more cells than headings. Mend it.")
            filled = _filled_cells(header, cells)
            if filled:
                yield Row(filled, path, reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num} cannot be read: {error}. Mend it.") from None


def _filled_cells(header: list[str], cells: list[str]) -> dict[str, str]:
    pairs = zip(header, map(str.strip, cells), strict=False)
    return {column: cell for column, cell in pairs if column and cell.lower() not in ("", "nan")}


def _check_header(header: list[str], kind: str) -> None:
    for column in _REQUIRED_COLUMNS[kind]:
        if column not in header:
            raise InputError(
                f"has no column '{column}'. A {kind} table needs it, with tabs between the columns."
            )
    # A table may have columns of the user's own, so a slip in the case of an optional one would be passed over.
    spelling = {column.lower(): column for column in _OPTIONAL_COLUMNS}
    for column in filter(None, header):
        if header.count(column) > 1:
            raise InputError(f"has two columns named {column!r:.60}. Remove one.")
        meant = spelling.get(column.lower(), column)
        if meant != column:
            raise InputError(f"has the column '{column}'. Did you mean '{meant}'?")


def _by_id(rows: list[Row], column: str) -> dict[str, Row]:
    by_id: dict[str, Row] = {}
    for row in rows:
        identifier = row[column]
        if not IDENTIFIER.fullmatch(identifier) or identifier in by_id:
            raise InputError(
                f"{row.place}: {identifier!r:.60} is not an id, or is there twice. Give each its own."
            )
        by_id[identifier] = row
    return by_id
