"""A model as its file describes it: parsed, but not yet worked out. This module needs no SymPy.

The text of a model is parsed here and nowhere else. What adds to a model, as a pipeline does, makes one
description from another.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from calibrate.common.documents import as_if_read_back, to_toml
from calibrate.common.tomlfile import parse_toml, validate
from calibrate.models.parameter_files import with_files_read
from calibrate.models.schema import ModelFile


@dataclass(frozen=True)
class ModelDescription:
    """It names no other file: a parameter's `file` has been replaced by its numbers."""

    name: str
    origin: str  # for messages
    text: str  # what a run stores
    document: Mapping[str, Any] = field(compare=False, repr=False)  # the text's keys; never changed in place

    @classmethod
    def from_text(cls, text: str, name: str, origin: str, folder: Path = Path()) -> "ModelDescription":
        """The text is kept, with its comments, unless it names files. Those are relative to `folder`."""
        document = parse_toml(text, origin)
        complete = with_files_read(document, origin, folder)
        if complete is document:
            return cls(name, origin, text, document)
        return cls.from_document(complete, name, origin)

    @classmethod
    def from_document(cls, document: Mapping[str, Any], name: str, origin: str) -> "ModelDescription":
        complete = with_files_read(as_if_read_back(document), origin, Path())
        return cls(name, origin, to_toml(complete), as_if_read_back(complete))

    @cached_property
    def file(self) -> ModelFile:
        """The keys, validated. That waits until they are needed, since a pipeline may yet complete them."""
        return validate(ModelFile, self.document, self.origin)

    def __str__(self) -> str:
        return "model.toml"  # its name beside a stored pipeline
