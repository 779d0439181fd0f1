"""`--set KEY=VALUE`, and `overrides=` in Python."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from calibrate.common.errors import InputError
from calibrate.common.names import Name
from calibrate.models.description import ModelDescription
from calibrate.models.locate import describe_model
from calibrate.pipeline.loading.in_memory import from_python
from calibrate.pipeline.loading.merging import Document, merged, with_absolute_paths
from calibrate.pipeline.spec import Spec


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """`--set KEY=VALUE` arguments. A value that is not TOML is text, so priors and paths need no quotes."""
    overrides = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise InputError(
                f"--set {setting!r:.80} is not KEY=VALUE. Write it like --set parameters.gamma=0.2"
            )
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            overrides[key] = text
    return overrides


def with_overrides(document: Document, overrides: Mapping[str, Any]) -> Document:
    """Each is applied in turn, by its dotted key. Paths in them are relative to the working folder."""
    for key, value in overrides.items():
        keys = str(key).split(".")
        if len(keys) == 1 and key not in Spec.model_fields:
            document = _with_model_described(document)
            keys = _keys_of_bare_name(Name(key), document)
        if _is_value_of_a_vector(keys, value, document):
            keys.append("value")
        change = from_python(_nested(keys, value))
        document = merged(document, with_absolute_paths(change, Path()))
    return document


def _with_model_described(document: Document) -> Document:
    """The description takes the reference's place, so that the model's file is read only once."""
    if isinstance(document.get("model"), str):
        return document | {"model": describe_model(document["model"])}
    return document


def _keys_of_bare_name(name: Name, document: Document) -> list[str]:
    """A compartment is short for its key under `[initial]`, and a parameter for its key under `[parameters]`."""
    model = document.get("model")
    of_model = model.document if isinstance(model, ModelDescription) else {}
    if name.base in of_model.get("compartments", ()):
        return ["initial", name]
    if name.base in of_model.get("parameters", ()) or name.base in document.get("parameters", ()):
        return ["parameters", name]
    return [name]


def _is_value_of_a_vector(keys: list[str], value: Any, document: Document) -> bool:
    """Such an override keeps the parameter's `by`."""
    if len(keys) != 2 or keys[0] != "parameters" or value is False or isinstance(value, dict):
        return False
    parameters = document.get("parameters")
    return isinstance(parameters, dict) and isinstance(parameters.get(keys[1]), dict)


def _nested(keys: list[str], value: Any) -> Document:
    first, *rest = keys
    return {first: _nested(rest, value) if rest else value}
