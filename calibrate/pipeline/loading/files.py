"""Find and read a pipeline's file, and the files that it extends."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calibrate.common.adapters import PIPELINE_READERS
from calibrate.common.documents import to_toml
from calibrate.common.errors import InputError, located, suggest
from calibrate.common.paths import bundled
from calibrate.common.tomlfile import parse_toml, read_text
from calibrate.pipeline.loading.merging import Document, merged, with_absolute_paths

MAX_EXTENDS = 5
Reference = str | Path | Mapping[str, Any]  # a file, a bundled name, or the keys of a file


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


def read_document(path: Path) -> tuple[Document, str]:
    """The file's keys, and the text that a run stores as what was written."""
    if read := PIPELINE_READERS.get(path.suffix.lower()):
        document = read(path)
        return document, to_toml(document)
    text = read_text(path)
    return parse_toml(text, str(path)), text


def with_inherited_keys(document: Document, origin: str, folder: Path, depth: int = 0) -> Document:
    """The document over whatever it `extends`. Each file's paths are taken from its own folder."""
    with located(origin):
        document = with_absolute_paths(document, folder)
        parent = document.pop("extends", None)
        if parent is None:
            return document
        if depth == MAX_EXTENDS:
            raise InputError(f"extends: is circular, or more than {MAX_EXTENDS} files deep. Flatten it.")
        path = pipeline_path(str(parent), folder)
    parent_document, _ = read_document(path)
    inherited = with_inherited_keys(parent_document, str(path), path.parent, depth + 1)
    inherited.pop("name", None)  # or the two pipelines' runs would share a folder
    return merged(inherited, document)
