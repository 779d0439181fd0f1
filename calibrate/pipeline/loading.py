"""Find and read a pipeline, with what it extends and what the command line overrides."""

import os
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from calibrate.common.adapters import PIPELINE_READERS
from calibrate.common.documents import to_toml
from calibrate.common.errors import InputError, located, suggest
from calibrate.common.names import base_name
from calibrate.common.paths import bundled
from calibrate.common.tomlfile import parse_toml, read_text, validate
from calibrate.models.locate import ModelText, model_text
from calibrate.pipeline.by_group import split_by_group
from calibrate.pipeline.in_memory import from_python
from calibrate.pipeline.reshaping import reshaped, shapes_its_model
from calibrate.pipeline.spec import Spec

MAX_EXTENDS = 5
Document = dict[str, Any]
Reference = str | Path | Mapping[str, Any]  # a file, a bundled name, or the keys of a file
_TABLES_OF_TABLES = ("vary", "observe", "derived", "reproduction", "scenarios")
_EXCLUSIVE = (
    {"file", "source", "value"},
    {"region", "regions"},
    {"compartment", "flow"},
    {"steps", "ramps", "walk"},
)


@dataclass(frozen=True)
class Pipeline:
    """A pipeline and its model's text. It needs no file but its data, so it can be sent to a worker."""

    name: str
    origin: str  # for messages
    spec: Spec
    text: str
    model: ModelText
    stored_inputs: str | None = None  # a run's inputs.json, which `spec.inputs` then only names

    def changed(self, **keys: Any) -> "Pipeline":
        return replace(self, spec=self.spec.model_copy(update=keys))


def bundled_pipelines() -> list[str]:
    return sorted(path.stem for path in bundled("pipelines").glob("*.toml"))


def pipeline_path(reference: str | Path, folder: Path = Path()) -> Path:
    """A file, a PEtab problem, a stored run's folder, or a bundled name."""
    path = folder / Path(reference).expanduser()
    if path.is_file():
        return path
    if str(reference) in bundled_pipelines():
        return bundled("pipelines") / f"{reference}.toml"
    if (path / "pipeline.toml").is_file():
        return path / "pipeline.toml"
    if path.suffix or len(Path(reference).parts) > 1:
        raise InputError(f"the pipeline file {path} does not exist. Check the path.")
    raise InputError(f"there is no pipeline '{reference}'. {suggest(str(reference), bundled_pipelines())}")


def load_pipeline(reference: Reference, overrides: Mapping[str, Any] | None = None) -> Pipeline:
    """`overrides` has dotted keys. Paths in it, as in a dictionary, are relative to the working folder."""
    if isinstance(reference, Mapping):
        with located("the pipeline"):
            document = from_python(reference)
        return pipeline_from(document, overrides, origin="the pipeline", text=to_toml(document))
    path = pipeline_path(reference)
    name = path.resolve().parent.name if path.name in ("pipeline.toml", "problem.yaml") else path.stem
    document, text = _read(path)
    return pipeline_from(document, overrides, name=name, origin=str(path), text=text, folder=path.parent)


def _read(path: Path) -> tuple[Document, str]:
    if read := PIPELINE_READERS.get(path.suffix.lower()):
        document = read(path)
        return document, to_toml(document)
    text = read_text(path)
    return parse_toml(text, str(path)), text


def pipeline_from(
    document: Document,
    overrides: Mapping[str, Any] | None,
    *,
    origin: str,
    text: str,
    name: str | None = None,
    folder: Path = Path(),
) -> Pipeline:
    document = _resolved(document, origin, folder, MAX_EXTENDS)
    for key, value in (overrides or {}).items():
        with located(origin):
            document = _merged(document, _anchored(from_python(_nested(str(key), value, document)), Path()))
    given, document = document.get("model"), _without_disabled(document)
    if given and shapes_its_model(document):
        with located(f"{origin}: model"):
            given = model_text(given)
        document, given = reshaped(document, given, origin)
    named = {"model": given.name} if isinstance(given, ModelText) else {}
    spec = validate(Spec, document | named, origin)
    with located(f"{origin}: model"):
        model = model_text(given)
    if any(table.by for table in spec.observe.values()) or any(table.by for table in spec.vary.values()):
        with located(origin):
            spec = split_by_group(spec, parse_toml(model.text, model.origin).get("strata"))
    return Pipeline(spec.name or name or model.name, origin, spec, text, model)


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


def _resolved(document: Document, origin: str, folder: Path, depth: int) -> Document:
    with located(origin):
        document = _anchored(document, folder)
        if (parent := document.pop("extends", None)) is None:
            return document
        if not depth:
            raise InputError(f"extends: is circular, or more than {MAX_EXTENDS} files deep. Flatten it.")
        path = pipeline_path(str(parent), folder)
    inherited = _resolved(_read(path)[0], str(path), path.parent, depth - 1)
    inherited.pop("name", None)
    return _merged(inherited, document)


def _nested(key: str, value: Any, document: Document) -> Document:
    parts = key.split(".")
    if len(parts) == 1 and key not in Spec.model_fields:  # a bare name is short for one in these tables
        model = document.get("model")
        known = parse_toml(model_text(model).text, str(model)) if isinstance(model, str | ModelText) else {}
        base = base_name(key)
        if base in known.get("compartments", ()):
            parts = ["initial", key]
        elif base in known.get("parameters", ()) or base in document.get("parameters", ()):
            parts = ["parameters", key]
    own = document.get("parameters")
    is_vector = parts[0] == "parameters" and isinstance(own, dict) and isinstance(own.get(parts[-1]), dict)
    if is_vector and len(parts) == 2 and value is not False and not isinstance(value, dict):
        parts.append("value")
    for part in reversed(parts[1:]):
        value = {part: value}
    return {parts[0]: value}


def _merged(base: Document, changes: Document) -> Document:
    displaced = set().union(*(keys - changes.keys() for keys in _EXCLUSIVE if keys & changes.keys()))
    merged = {key: value for key, value in base.items() if key not in displaced}
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        if value is False and not isinstance(merged.get(key, False), bool):
            del merged[key]
        else:
            merged[key] = _merged(merged[key], value) if both_tables else value
    return merged


def _without_disabled(document: Document) -> Document:
    """`false` removes a key or table that was inherited, and `forecast = true` adds the usual forecast."""
    kept = {key: value for key, value in document.items() if value is not False}
    for key in ("parameters", "initial", *_TABLES_OF_TABLES):
        if isinstance(kept.get(key), dict):
            kept[key] = {name: value for name, value in kept[key].items() if value is not False}
    return kept | {"forecast": {}} if kept.get("forecast") is True else kept


def _anchored(document: Document, folder: Path) -> Document:
    """The document with its paths made absolute, so that they survive merging."""

    def absolute(path: Any) -> Any:
        if isinstance(path, list):
            return [absolute(each) for each in path]
        if isinstance(path, str) and "\0" in path:
            raise InputError(f"the path {path!r:.80} holds a null character. Remove it.")
        return os.path.normpath(folder.resolve() / Path(path).expanduser()) if isinstance(path, str) else path

    def anchor(table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        local = [
            key for key in ("file", "url", "population") if key in table and "://" not in str(table[key])
        ]
        return table | {key: absolute(table[key]) for key in local}

    result = dict(document)
    if isinstance(model := result.get("model"), str) and (
        Path(model).suffix or Path(absolute(model)).is_file()
    ):
        result["model"] = absolute(model)
    if "inputs" in result:
        result["inputs"] = absolute(result["inputs"])
    if "data" in result:
        result["data"] = anchor(result["data"])
    for key in ("observe", "vary", "parameters"):
        if isinstance(result.get(key), dict):
            result[key] = {name: anchor(table) for name, table in result[key].items()}
    return result
