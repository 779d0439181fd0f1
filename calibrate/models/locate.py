"""Find a model's description: in a file, among the bundled models, or from Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from calibrate.common.adapters import MODEL_READERS
from calibrate.common.documents import as_document
from calibrate.common.errors import InputError, located, suggest
from calibrate.common.tomlfile import read_text
from calibrate.models.description import ModelDescription

BUNDLED = Path(__file__).parent / "bundled"
LONGEST_ACRONYM = 10  # letters, in a name such as SEIR that is made of a model's compartments


@runtime_checkable
class Describable(Protocol):
    """A `Model`, which this module does not import, since that would load SymPy."""

    def described(self) -> ModelDescription: ...


def bundled_models() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def model_path(reference: str | Path, folder: Path = Path()) -> Path:
    """A file relative to `folder`, or else a bundled model."""
    path = folder / Path(reference).expanduser()
    if path.is_file():
        return path
    if str(reference).lower() in bundled_models():
        return BUNDLED / f"{str(reference).lower()}.toml"
    if path.suffix or len(Path(reference).parts) > 1:
        raise InputError(f"the model file {path} does not exist. Check the path.")
    raise InputError(f"there is no bundled model '{reference}'. {suggest(str(reference), bundled_models())}")


def describe_model(model: Any) -> ModelDescription:
    """The description of a path, a bundled name, a dictionary with a file's keys, or a `Model`."""
    if isinstance(model, ModelDescription):
        return model
    if isinstance(model, str | Path):
        return _of_file(model)
    if isinstance(model, Mapping):
        return _of_dictionary(model)
    if isinstance(model, Describable):
        return model.described()
    raise InputError(f"a model should be a bundled name, a path, a dictionary or a model, not {model!r:.60}.")


def _of_file(reference: str | Path) -> ModelDescription:
    path = model_path(reference)
    read = MODEL_READERS.get(path.suffix.lower(), read_text)
    origin = str(reference) if path.parent == BUNDLED else str(path)
    return ModelDescription.from_text(read(path), path.stem, origin, path.parent)


def _of_dictionary(keys: Mapping[str, Any]) -> ModelDescription:
    with located("the model"):
        document = as_document(keys)
    compartments = document.get("compartments")
    acronym = "".join(map(str, compartments)) if isinstance(compartments, list) else ""
    name = acronym if 0 < len(acronym) <= LONGEST_ACRONYM else "custom"
    return ModelDescription.from_document(document, name, "the model")
