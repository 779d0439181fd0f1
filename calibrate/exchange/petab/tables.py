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

MAX_YAML_BYTES = 50_000
MAX_YAML_DEPTH = 8
MAX_TABLE_BYTES = 20_000_000
MAX_ROWS = 100_000
IDENTIFIER = re.compile(r"[A-Za-z_]\w*", re.ASCII)
NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_REQUIRED = {
    "parameter": ("parameterId", "estimate"),
    "condition": ("conditionId",),
    "observable": ("observableId", "observableFormula", "noiseFormula"),
    "measurement": ("observableId", "simulationConditionId", "time", "measurement"),
}
_OPTIONAL = (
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


@dataclass(frozen=True)
class Row:
    cells: dict[str, str]  # those that are not empty
    path: Path
    line: int

    @property
    def place(self) -> str:
        return f"{self.path}: line {self.line}"

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> float:
        if (value := as_number(self[column])) is None:
            raise InputError(f"{column} should be a number, not {self[column]!r:.60}.")
        return value

    def choice(self, column: str, choices: tuple[str, ...]) -> str:
        """The first is the default."""
        require_known(self[column] or choices[0], choices, column)
        return self[column] or choices[0]

    def parts(self, column: str) -> list[str]:
        return [part.strip() for part in self[column].split(";")] if self[column] else []


@dataclass(frozen=True)
class Tables:
    model: Path
    parameters: dict[str, Row]
    conditions: dict[str, Row]
    observables: dict[str, Row]
    measurements: list[Row]


def as_number(text: str) -> float | None:
    digits = text[1:] if text[:1] in "+-" else text
    if digits.lower() in ("inf", "infinity"):
        return -math.inf if text[0] == "-" else math.inf
    return float(text) if NUMBER.fullmatch(digits) else None


def read_tables(path: Path) -> Tables:
    text = read_text(path, MAX_YAML_BYTES, "a PEtab problem's YAML file")
    with located(str(path)):
        files = _files(_parsed(text), path.parent)
    rows = {kind: [row for each in files[kind] for row in _rows(each, kind)] for kind in _REQUIRED}
    by_id = (_by_id(rows[kind], f"{kind}Id") for kind in ("parameter", "condition", "observable"))
    return Tables(files["sbml"][0], *by_id, rows["measurement"])  # type: ignore[arg-type, call-arg]


def _parsed(text: str) -> Any:
    try:
        depth = 0
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_YAML_DEPTH or isinstance(event, yaml.AliasEvent):
                raise InputError(f"has an alias, or is over {MAX_YAML_DEPTH} levels deep. Write it plainly.")
        return yaml.safe_load(text)
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"is not plain YAML: {' '.join(str(error).split())[:200]}. Mend it.") from None


def _files(problem: Any, folder: Path) -> dict[str, list[Path]]:
    if not isinstance(problem, dict) or "format_version" not in problem:
        raise InputError("is not a PEtab problem: it has no `format_version`. Check the path.")
    if str(problem["format_version"]).partition(".")[0] != "1":
        raise InputError(
            f"is PEtab version {problem['format_version']!s:.20}, but only version 1 is supported."
        )
    parts = problem.get("problems")
    if not isinstance(parts, list) or len(parts) != 1 or not isinstance(parts[0], dict):
        raise InputError("`problems` should list one problem. Several models are not supported.")
    given, kinds = parts[0] | {"parameter_files": problem.get("parameter_file")}, (*_REQUIRED, "sbml")
    known = (
        "format_version",
        "parameter_file",
        "problems",
        "visualization_files",
        *(f"{k}_files" for k in kinds),
    )
    for key in (key for table in (problem, parts[0]) for key in table if key not in known and table[key]):
        raise InputError(f"`{key!s:.60}` is not supported. {suggest(str(key), known)}")
    files = {}
    for kind in kinds:
        names = given.get(f"{kind}_files")
        names = names if isinstance(names, list) else [names]
        if not names or not all(isinstance(name, str) and name.isprintable() for name in names):
            raise InputError(f"names no {kind} file. Add it.")
        for name in (name for name in names if "://" in name):
            raise InputError(
                f"{name!r:.80} is an address, which is not fetched. Download it, and name the file."
            )
        files[kind] = [folder / name for name in names]
        if len(set(names)) < len(names) or (kind == "sbml" and len(names) > 1):
            raise InputError(f"names a {kind} file twice, or several models. Keep one.")
        for path in (path for path in files[kind] if not path.is_file()):
            raise InputError(f"the {kind} file {path} does not exist. Check the path.")
    return files


def _rows(path: Path, kind: str) -> Iterator[Row]:
    reader = csv.reader(
        io.StringIO(read_text(path, MAX_TABLE_BYTES, "a PEtab table")), delimiter="\t", strict=True
    )
    try:
        header = [cell.strip() for cell in next(reader, [])]
        with located(str(path)):
            _check_header(header, kind)
        for cells in reader:
            if reader.line_num > MAX_ROWS:
                raise InputError(f"{path}: is over the limit of {MAX_ROWS:,} rows.")
            if any(cell.strip() for cell in cells[len(header) :]):
                raise InputError(f"{path}: line {reader.line_num} has more cells than headings. Mend it.")
            pairs = zip(header, map(str.strip, cells), strict=False)
            if filled := {key: cell for key, cell in pairs if key and cell.lower() not in ("", "nan")}:
                yield Row(filled, path, reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num} cannot be read: {error}. Mend it.") from None


def _check_header(header: list[str], kind: str) -> None:
    for column in (column for column in _REQUIRED[kind] if column not in header):
        raise InputError(f"has no column '{column}'. A {kind} table needs it, with tabs between the columns.")
    for column in filter(None, header):
        if header.count(column) > 1:
            raise InputError(f"has two columns named {column!r:.60}. Remove one.")
        # Any other column is the user's own, so a slip in a name would be passed over.
        for meant in (each for each in _OPTIONAL if each != column and each.lower() == column.lower()):
            raise InputError(f"has the column '{column}'. Did you mean '{meant}'?")


def _by_id(rows: list[Row], column: str) -> dict[str, Row]:
    found: dict[str, Row] = {}
    for row in rows:
        if not IDENTIFIER.fullmatch(row[column]) or row[column] in found:
            raise InputError(
                f"{row.place}: {row[column]!r:.60} is not an id, or is there twice. Give each its own."
            )
        found[row[column]] = row
    return found
