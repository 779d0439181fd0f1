"""A pipeline can give its model strata, stages, vectors and other rates, without a copy of the model's file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from calibrate.common.documents import to_toml
from calibrate.common.errors import InputError, suggest
from calibrate.common.names import base_name
from calibrate.common.tomlfile import parse_toml
from calibrate.common.words import NAME
from calibrate.models.locate import ModelText
from calibrate.models.parameter_files import with_files_read

MODEL_KEYS = ("strata", "stages", "define", "flows")
MODEL_LISTS = ("infected",)
Document = dict[str, Any]


def shapes_its_model(document: Document) -> bool:
    return any(key in document for key in (*MODEL_KEYS, *MODEL_LISTS)) or bool(_tables(document))


def reshaped(document: Document, model: ModelText, origin: str) -> tuple[Document, ModelText]:
    """The pipeline without what belongs to its model, and the model with it."""
    written, tables = parse_toml(model.text, model.origin), _tables(document)
    for key in (*MODEL_KEYS, "parameters", "initial"):
        for holder in (document, written):
            if not isinstance(holder.get(key, {}), dict):
                raise InputError(f"{origin}: {key}: should be a table, not {holder[key]!r:.60}.")
    if document.get("strata", {}).keys() - written.get("strata", {}).keys():
        _check_is_shared_out(document, written, origin)
    for key in (key for key in MODEL_KEYS if key in document):
        written[key] = _changed(written.get(key, {}), document[key])
    written |= {key: document[key] for key in MODEL_LISTS if key in document}

    parameters, own = written.setdefault("parameters", {}), dict(document.get("parameters", {}))
    for name, table in tables.items():
        if name not in parameters and NAME.findall(str(document)).count(name) < 2:
            raise InputError(
                f"{origin}: parameters: '{name}' is not a parameter of the model, and nothing in the pipeline "
                f"uses it. {suggest(name, parameters)}"
            )
        row = parameters.get(name, 1.0)
        row = dict(row) if isinstance(row, dict) else {"value": row}
        if "file" in table:
            row.pop("value", None)
        # A prior or a formula stays with the pipeline, and the model keeps its value.
        if is_fitted := _has_text(table.get("value")):
            own[name] = table["value"]
        else:
            del own[name]
        parameters[name] = row | {key: each for key, each in table.items() if key != "value" or not is_fitted}
    text = with_files_read(to_toml(written), origin, Path())
    rest = {key: value for key, value in document.items() if key not in (*MODEL_KEYS, *MODEL_LISTS)}
    return rest | {"parameters": own}, replace(model, text=text, origin=f"{origin} (with {model.origin})")


def _tables(document: Document) -> Document:
    given = document.get("parameters")
    return (
        {name: row for name, row in given.items() if isinstance(row, dict)} if isinstance(given, dict) else {}
    )


def _changed(table: Document, changes: Document) -> Document:
    """`false` removes an entry, and a flow keeps the keys that are not named."""
    changed = dict(table)
    for name, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(table.get(name), dict)
        changed[name] = table[name] | value if both_tables else value
    return {name: value for name, value in changed.items() if value is not False}


def _has_text(value: Any) -> bool:
    return any(map(_has_text, value)) if isinstance(value, list) else isinstance(value, str)


def _check_is_shared_out(document: Document, written: Document, origin: str) -> None:
    """One number goes to every group, so a whole population's size or births would be counted once for each."""
    preset = written.get("presets", {}).get(str(document.get("preset")), {})
    for name, size in (written.get("initial", {}) | preset.get("initial", {})).items():
        if size and base_name(name) not in document.get("initial", {}):
            raise InputError(
                f"{origin}: initial: the model's {name} is of the whole population, and would go to every group. "
                f"Give each group's: {base_name(name)} = [...], or an expression."
            )
    given = {*document.get("parameters", {}), *document.get("define", {})}
    for name, row in written.get("parameters", {}).items():
        is_amount = isinstance(row, dict) and str(row.get("unit")).startswith("people") and row.get("value")
        if is_amount and name not in given:
            raise InputError(
                f"{origin}: parameters: the model's {name} is in {row['unit']} for the whole population, and "
                "would go to every group. Give it a value here."
            )
