"""A pipeline's tables of data, written once for a stratified model, as one for each group."""

from itertools import product
from typing import Any, TypeVar

from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import cell_name
from calibrate.pipeline.spec import Observe, Spec, Vary

Data = TypeVar("Data", Observe, Vary)


def split_by_group(spec: Spec, strata: Any) -> Spec:
    """`by` makes a series for each group, from the rows or the region that have its label."""
    strata = strata if isinstance(strata, dict) else {}
    split = {"observe": _split("observe", spec.observe, strata), "vary": _split("vary", spec.vary, strata)}
    return spec.model_copy(update=split)


def _split(section: str, tables: dict[str, Data], strata: dict[str, Any]) -> dict[str, Data]:
    split = {}
    for name, table in tables.items():
        by = table.by or {}
        with located(f"{section}.{name}.by"):
            for stratum in by:
                require_known(stratum, strata, "stratum")
                if not isinstance(strata[stratum], list):
                    raise InputError("the model's strata should be lists of labels.")
        columns = [by[stratum] for stratum in strata if stratum in by]
        for labels in product(*(map(str, strata[stratum]) for stratum in strata if stratum in by)):
            split[cell_name(name, labels)] = _of_group(name, table, columns, labels) if labels else table
    return split


def _of_group(name: str, table: Data, columns: list[str], labels: tuple[str, ...]) -> Data:
    pairs: list[tuple[str, str]] = list(zip(columns, labels, strict=True))
    changes: dict[str, Any] = {
        "by": None,
        "where": [*(table.where or ()), *(f"{column}={label}" for column, label in pairs if column)] or None,
        "region": next((label for column, label in pairs if not column), table.region),
    }
    if isinstance(table, Observe):
        subject = table.label or name.replace("_", " ").capitalize()
        changes |= {"group": [",".join(labels)], "label": f"{subject}, {', '.join(labels)}"}
    return table.model_copy(update=changes)
