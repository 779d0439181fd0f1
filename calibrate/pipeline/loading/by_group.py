"""A pipeline's tables of data, written once for a stratified model, as one for each group."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, TypeVar

from calibrate.common.errors import located, require_known
from calibrate.common.names import Labels, Name
from calibrate.models.description import ModelDescription
from calibrate.pipeline.spec import Observe, Section, Spec, Vary

DataTable = TypeVar("DataTable", Observe, Vary)
Strata = Mapping[str, Sequence[str]]


def split_by_group(spec: Spec, model: ModelDescription, origin: str) -> Spec:
    """`by` makes a series for each group, from the rows or the region that have its label."""
    tables: list[Observe | Vary] = [*spec.observe.values(), *spec.vary.values()]
    if not any(table.by for table in tables):
        return spec
    strata = model.file.strata
    with located(origin):
        observe = _split(Section.OBSERVE, spec.observe, strata)
        vary = _split(Section.VARY, spec.vary, strata)
    return spec.model_copy(update={"observe": observe, "vary": vary})


def _split(section: Section, tables: Mapping[Name, DataTable], strata: Strata) -> dict[Name, DataTable]:
    split = {}
    for name, table in tables.items():
        if not table.by:
            split[name] = table
            continue
        with located(f"{section}.{name}.by"):
            for stratum in table.by:
                require_known(stratum, strata, "stratum")
        chosen = [stratum for stratum in strata if stratum in table.by]  # in the model's order
        columns = [table.by[stratum] for stratum in chosen]
        for labels in product(*(strata[stratum] for stratum in chosen)):
            split[Name.of(name, labels)] = _of_group(name, table, columns, labels)
    return split


def _of_group(name: str, table: DataTable, columns: Sequence[str], labels: Labels) -> DataTable:
    """A label is looked for in its stratum's column or, if that has none, among the regions."""
    pairs: list[tuple[str, str]] = list(zip(columns, labels, strict=True))
    conditions = [*(table.where or ()), *(f"{column}={label}" for column, label in pairs if column)]
    regions = [label for column, label in pairs if not column]
    changes: dict[str, Any] = {
        "by": None,
        "where": conditions or None,
        "region": regions[0] if regions else table.region,
    }
    if isinstance(table, Observe):
        subject = table.label or name.replace("_", " ").capitalize()
        changes["group"] = [",".join(labels)]
        changes["label"] = f"{subject}, {', '.join(labels)}"
    return table.model_copy(update=changes)
