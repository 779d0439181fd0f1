"""A parameter's `file` is written into the model's description, so that a stored model needs no other file.

This happens before the description is validated, so any key may hold anything.
"""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError, located
from calibrate.models.age_bands import first_ages, membership, merged
from calibrate.models.number_tables import NumberTable, read_number_table

Stratum = list[Any]  # the labels of its groups


@dataclass(frozen=True)
class _Merging:
    """The keys that say how a file with finer ages is merged to the model's groups. See docs/strata.md."""

    population: Any = None  # the path of a file of people by age
    merge: Any = None  # "sum", for a vector of counts
    bands: Any = None  # the width of the file's bands, or each one's first age
    ages: Any = None  # each group's first age


MERGING_KEYS = tuple(field.name for field in fields(_Merging))


def with_files_read(document: dict[str, Any], origin: str, folder: Path) -> dict[str, Any]:
    """The document with a `value` in place of each parameter's `file`. It is the same object if it has none."""
    parameters = document.get("parameters")
    if not isinstance(parameters, dict):
        return document
    filled = {}
    for name, keys in parameters.items():
        if isinstance(keys, dict) and "file" in keys:
            with located(f"{origin}: parameters.{name}"):
                filled[name] = _with_value(keys, document.get("strata"), folder)
    if not filled:
        return document
    return document | {"parameters": parameters | filled}


def _with_value(keys: dict[str, Any], all_strata: Any, folder: Path) -> dict[str, Any]:
    """One parameter's keys, with a `value` in place of all those that are about its file."""
    file = keys["file"]
    if "value" in keys or not isinstance(file, str) or "\0" in file:
        raise InputError("should have either a `value` or the path of a `file`.")
    strata = _strata_named(keys.get("by", []), all_strata)
    table = read_number_table(folder / Path(file).expanduser(), is_vector=len(strata) == 1)

    merging = {key: keys[key] for key in MERGING_KEYS if key in keys}
    if merging:
        value = _merged_by_age(table, strata, _Merging(**merging), folder)
    else:
        value = _arranged(table, strata)
    other_keys = {key: keys[key] for key in keys if key not in ("file", *MERGING_KEYS)}
    return other_keys | {"value": value}


def _strata_named(by: Any, all_strata: Any) -> list[Stratum]:
    """The stratum of a vector, or those of a matrix's rows and columns."""
    names = by if isinstance(by, list) else [by]
    known = all_strata if isinstance(all_strata, dict) else {}
    strata: list[Any] = [known.get(str(name)) for name in names]
    if len(strata) not in (1, 2) or not all(isinstance(stratum, list) for stratum in strata):
        raise InputError("needs `by`, with one stratum for a vector or two for a matrix.")
    return strata


def _arranged(table: NumberTable, strata: list[Stratum]) -> list[Any]:
    """The table as a vector or a matrix in the order of the groups. Its shape is checked with the model."""
    if len(table.rows) > len(strata[0]):
        raise InputError(
            f"{table.path} has {len(table.rows)} rows, but there are {len(strata[0])} groups. If it has finer "
            'ages, merge them with `population`, or with merge = "sum" if they are counts.'
        )
    rows = _in_order(table.rows, table.row_labels, strata[0], table.path)
    if len(strata) == 1:
        return [row[0] if len(row) == 1 else row for row in rows]
    heading = table.heading or []
    return [_in_order(row, heading[-len(row) :], strata[1], table.path) for row in rows]


def _in_order(values: list[Any], labels: list[str] | None, stratum: Stratum, path: Path) -> list[Any]:
    """The values in the order of the stratum's groups. With no labels, they are taken to be so already."""
    if not labels:
        return values
    groups = [str(group) for group in stratum]
    if sorted(labels) != sorted(groups) or len(labels) != len(values):
        raise InputError(f"{path} is labelled {', '.join(labels)!r:.120}, which are not the model's groups.")
    return [values[labels.index(group)] for group in groups]


def _merged_by_age(table: NumberTable, strata: list[Stratum], merging: _Merging, folder: Path) -> list[Any]:
    """The table as a vector or a matrix, with its age bands merged to the groups."""
    _check_can_merge(table, strata, merging)
    file_ages = _ages_of_bands(table, merging.bands)
    groups = strata[0]
    group_ages = _ages(merging.ages or groups, len(groups), "`ages`: each group's first age")
    people = None
    if merging.population:
        people = _people_in_bands(folder / Path(merging.population).expanduser(), file_ages)

    values = np.array(table.rows)
    if len(strata) == 1:
        values = values[:, 0]
    members = membership(file_ages, group_ages, "the file")
    return list(merged(values, members, people).tolist())


def _check_can_merge(table: NumberTable, strata: list[Stratum], merging: _Merging) -> None:
    width = len(table.rows) if len(strata) == 2 else 1
    if any(len(row) != width for row in table.rows) or strata[0] != strata[-1]:
        raise InputError("can be merged only if it is one column, or a square matrix of one stratum.")
    is_weighted = isinstance(merging.population, str) and merging.merge is None
    is_summed = merging.population is None and merging.merge == "sum" and width == 1
    if not (is_weighted or is_summed):
        raise InputError(
            'needs the file of a `population` to weigh its ages by; or, if it has counts, merge = "sum".'
        )


def _ages_of_bands(table: NumberTable, bands: Any) -> list[float]:
    """The first age of each of the table's rows, from `bands` or else from its labels."""
    count = len(table.rows)
    if type(bands) in (int, float):
        bands = [bands * row for row in range(count)]
    return _ages(
        bands or table.row_labels, count, "`bands`: the width of the file's, or each one's first age"
    )


def _people_in_bands(path: Path, band_ages: list[float]) -> Floats:
    """The population of each band, from a file whose own bands may be finer still."""
    table = read_number_table(path, is_vector=True)
    needed = "a `population` that is labelled by age, or has the file's bands"
    population_ages = _ages(table.row_labels or band_ages, len(table.rows), needed)
    sizes = np.array([row[-1] for row in table.rows])
    return np.asarray(membership(population_ages, band_ages, "the population") @ sizes)


def _ages(labels: Any, count: int, needed: str) -> list[float]:
    """The first ages of `count` bands. If the labels do not give them, the message asks for `needed`."""
    if isinstance(labels, list) and len(labels) == count:
        ages = first_ages(labels)
        if ages:
            return ages
    raise InputError(f"cannot be merged without {needed}.")
