"""Find a model's text: in a file, among the bundled models, or from Python. Only SBML needs SymPy."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibrate.common.adapters import MODEL_READERS
from calibrate.common.documents import as_document, to_toml
from calibrate.common.errors import InputError, located, suggest
from calibrate.common.tomlfile import read_text
from calibrate.models.parameter_files import with_files_read

BUNDLED = Path(__file__).parent / "bundled"


@dataclass(frozen=True)
class ModelText:
    text: str
    name: str
    origin: str  # for messages

    def __str__(self) -> str:
        return "model.toml"  # its name beside a stored pipeline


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


def model_text(model: Any) -> ModelText:
    """Of a path, a bundled name, a dictionary with a file's keys, or a `Model`."""
    if isinstance(model, ModelText):
        return model
    if isinstance(model, str | Path):
        path = model_path(model)
        if read := MODEL_READERS.get(path.suffix.lower()):
            return ModelText(read(path), path.stem, str(path))
        origin = str(model) if path.parent == BUNDLED else str(path)
        return ModelText(with_files_read(read_text(path), origin, path.parent), path.stem, origin)
    if isinstance(model, Mapping):
        with located("the model"):
            document = as_document(model)
        compartments = document.get("compartments")
        initials = "".join(map(str, compartments)) if isinstance(compartments, list) else ""
        text = with_files_read(to_toml(document), "the model", Path())
        return ModelText(text, initials if 0 < len(initials) <= 10 else "custom", "the model")
    if hasattr(model, "to_toml"):
        return ModelText(model.to_toml(), model.name, model.origin)
    raise InputError(f"a model should be a bundled name, a path, a dictionary or a model, not {model!r:.60}.")
