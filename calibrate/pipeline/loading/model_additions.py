"""A pipeline can give its model strata, stages, vectors and other rates, without a copy of the model's file.

These additions are a function from one description of a model to another.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from calibrate.common.errors import InputError, located, suggest
from calibrate.common.names import Name
from calibrate.common.words import NAME
from calibrate.models.description import ModelDescription
from calibrate.pipeline.loading.merging import Document

MERGED_KEYS = ("strata", "stages", "define", "flows")  # tables, which are merged into the model's
REPLACED_KEYS = ("infected",)  # lists, which take the place of the model's
PLACEHOLDER_VALUE = 1.0  # in the model, of a new parameter whose prior or formula stays in the pipeline


def adds_to_model(pipeline: Document) -> bool:
    has_model_keys = any(key in pipeline for key in (*MERGED_KEYS, *REPLACED_KEYS))
    return has_model_keys or bool(_parameter_tables(pipeline))


def with_additions(model: ModelDescription, pipeline: Document, origin: str) -> ModelDescription:
    """The model with all that the pipeline adds to it."""
    with located(origin):
        _check_tables(pipeline, model.document)
        if pipeline.get("strata", {}).keys() - model.document.get("strata", {}).keys():
            _check_amounts_are_restated(pipeline, model.document)
        _check_new_parameters_are_used(pipeline, model.document)
    document = dict(model.document)
    for key in MERGED_KEYS:
        if key in pipeline:
            document[key] = _with_entries(document.get(key, {}), pipeline[key])
    document |= {key: pipeline[key] for key in REPLACED_KEYS if key in pipeline}
    parameters = dict(document.get("parameters", {}))
    for name, table in _parameter_tables(pipeline).items():
        parameters[name] = _parameter_with(parameters.get(name, PLACEHOLDER_VALUE), table)
    document["parameters"] = parameters
    added_to = ModelDescription.from_document(document, model.name, origin)
    return replace(added_to, origin=f"{origin} (with {model.origin})")


def without_additions(pipeline: Document) -> Document:
    """The keys that stay with the pipeline. Of a parameter's table, that is only a prior or a formula."""
    parameters = dict(pipeline.get("parameters", {}))
    for name, table in _parameter_tables(pipeline).items():
        if _has_text(table.get("value")):
            parameters[name] = table["value"]
        else:
            del parameters[name]
    rest = {key: value for key, value in pipeline.items() if key not in (*MERGED_KEYS, *REPLACED_KEYS)}
    return rest | {"parameters": parameters}


def _parameter_tables(pipeline: Document) -> Document:
    """The parameters that are given as tables, as a model's are."""
    parameters = pipeline.get("parameters")
    if not isinstance(parameters, dict):
        return {}
    return {name: table for name, table in parameters.items() if isinstance(table, dict)}


def _parameter_with(written: Any, changes: Document) -> Document:
    """A model's parameter, with the keys that the pipeline gives it."""
    table = dict(written) if isinstance(written, dict) else {"value": written}
    if "file" in changes:
        table.pop("value", None)
    if _has_text(changes.get("value")):  # the model keeps its own number
        changes = {key: value for key, value in changes.items() if key != "value"}
    return table | changes


def _with_entries(table: Document, changes: Document) -> Document:
    """`false` removes an entry, and a flow keeps the keys that are not named."""
    changed = dict(table)
    for name, value in changes.items():
        are_both_tables = isinstance(value, dict) and isinstance(table.get(name), dict)
        changed[name] = table[name] | value if are_both_tables else value
    return {name: value for name, value in changed.items() if value is not False}


def _has_text(value: Any) -> bool:
    """Whether it is, or its lists hold, a prior or a formula."""
    return any(map(_has_text, value)) if isinstance(value, list) else isinstance(value, str)


def _check_tables(pipeline: Document, model: Mapping[str, Any]) -> None:
    for key in (*MERGED_KEYS, "parameters", "initial"):
        for document in (pipeline, model):
            if not isinstance(document.get(key, {}), dict):
                raise InputError(f"{key}: should be a table, not {document[key]!r:.60}.")


def _check_new_parameters_are_used(pipeline: Document, model: Mapping[str, Any]) -> None:
    """One that nothing uses is probably a misspelling of one of the model's."""
    known = model.get("parameters", {})
    new = [name for name in _parameter_tables(pipeline) if name not in known]
    own_keys = {key: value for key, value in pipeline.items() if key != "model"}
    mentions = NAME.findall(str([own_keys, model.get("define"), model.get("flows")])) if new else []
    for name in new:
        if mentions.count(name) < 2:  # its own key is one
            raise InputError(
                f"parameters: '{name}' is not a parameter of the model, and nothing in the pipeline "
                f"uses it. {suggest(name, known)}"
            )


def _check_amounts_are_restated(pipeline: Document, model: Mapping[str, Any]) -> None:
    """One number goes to every group, so a whole population's size or births would be counted once for each."""
    preset = model.get("presets", {}).get(str(pipeline.get("preset")), {})
    for key, size in (model.get("initial", {}) | preset.get("initial", {})).items():
        base = Name(key).base
        if size and base not in pipeline.get("initial", {}):
            raise InputError(
                f"initial: the model's {key} is of the whole population, and would go to every group. "
                f"Give each group's: {base} = [...], or an expression."
            )
    restated = {*pipeline.get("parameters", {}), *pipeline.get("define", {})}
    for name, table in model.get("parameters", {}).items():
        is_in_people = isinstance(table, dict) and str(table.get("unit")).startswith("people")
        if is_in_people and table.get("value") and name not in restated:
            raise InputError(
                f"parameters: the model's {name} is in {table['unit']} for the whole population, and "
                "would go to every group. Give it a value here."
            )
