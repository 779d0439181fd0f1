"""A loaded pipeline, and the steps that load one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from calibrate.common.documents import to_toml
from calibrate.common.errors import located
from calibrate.common.tomlfile import validate
from calibrate.models.description import ModelDescription
from calibrate.models.locate import describe_model
from calibrate.pipeline.loading.by_group import split_by_group
from calibrate.pipeline.loading.files import Reference, pipeline_path, read_document, with_inherited_keys
from calibrate.pipeline.loading.in_memory import from_python
from calibrate.pipeline.loading.merging import Document, with_switches_applied
from calibrate.pipeline.loading.model_additions import adds_to_model, with_additions, without_additions
from calibrate.pipeline.loading.overrides import with_overrides
from calibrate.pipeline.spec import Spec

_NAMED_BY_THEIR_FOLDER = ("pipeline.toml", "problem.yaml")


@dataclass(frozen=True)
class Pipeline:
    """A pipeline and its model. It needs no file but its data, so it can be sent to a worker."""

    name: str
    origin: str  # for messages
    spec: Spec
    text: str  # as it was written
    model: ModelDescription  # with the pipeline's additions
    stored_inputs: str | None = None  # a run's inputs.json, which `spec.inputs` then only names

    def changed(self, **keys: Any) -> "Pipeline":
        """With these keys of its spec replaced. They are not validated."""
        return replace(self, spec=self.spec.model_copy(update=keys))


def load_pipeline(reference: Reference, overrides: Mapping[str, Any] | None = None) -> Pipeline:
    """`overrides` has dotted keys. Paths in it, as in a dictionary, are relative to the working folder."""
    if isinstance(reference, Mapping):
        with located("the pipeline"):
            document = from_python(reference)
        return pipeline_from(document, overrides, origin="the pipeline", text=to_toml(document))
    path = pipeline_path(reference)
    name = path.resolve().parent.name if path.name in _NAMED_BY_THEIR_FOLDER else path.stem
    document, text = read_document(path)
    return pipeline_from(document, overrides, name=name, origin=str(path), text=text, folder=path.parent)


def pipeline_from(
    document: Document,
    overrides: Mapping[str, Any] | None,
    *,
    origin: str,
    text: str,
    name: str | None = None,
    folder: Path = Path(),
) -> Pipeline:
    """The pipeline with these keys. `name` serves if they give none, and paths are relative to `folder`."""
    document = with_inherited_keys(document, origin, folder)
    with located(origin):
        document = with_overrides(document, overrides or {})
    document = with_switches_applied(document)
    spec, model = _spec_and_model(document, origin)
    spec = split_by_group(spec, model, origin)
    return Pipeline(spec.name or name or model.name, origin, spec, text, model)


def _spec_and_model(document: Document, origin: str) -> tuple[Spec, ModelDescription]:
    """The keys that are the pipeline's own, and the model with those that add to it."""
    model = document.get("model")
    if model and adds_to_model(document):
        model = with_additions(_described(model, origin), document, origin)
        document = without_additions(document)
    if isinstance(model, ModelDescription):
        document = document | {"model": model.name}
    spec = validate(Spec, document, origin)
    return spec, _described(model, origin)


def _described(model: Any, origin: str) -> ModelDescription:
    with located(f"{origin}: model"):
        return describe_model(model)
