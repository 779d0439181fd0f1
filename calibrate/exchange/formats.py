"""The ways in and out of SBML and PEtab. Their libraries are an extra, so each is imported on first use."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibrate.common.adapters import MODEL_READERS, MODEL_WRITERS, PIPELINE_READERS
from calibrate.common.errors import InputError, located

if TYPE_CHECKING:
    from calibrate.models.model import Model


def register_formats() -> None:
    """Let the core read SBML wherever it takes a model, and PEtab wherever it takes a pipeline."""
    MODEL_READERS.update({".xml": _sbml_as_toml, ".sbml": _sbml_as_toml})
    MODEL_WRITERS["sbml"] = _model_as_sbml
    PIPELINE_READERS.update({".yaml": _petab_as_document, ".yml": _petab_as_document})


@contextmanager
def needing_extra() -> Iterator[None]:
    """Around an import of what reads or writes SBML or PEtab."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"SBML and PEtab need the package {error.name}. Install it with: pip install 'epi-calibrate[sbml]'"
        ) from None


def _sbml_as_toml(path: Path) -> str:
    with needing_extra():
        from calibrate.exchange.sbml.reading import read_sbml
    network = read_sbml(path)
    with located(str(path)):
        return network.to_toml()


def _model_as_sbml(model: Model) -> str:
    with needing_extra():
        from calibrate.exchange.sbml.writing import sbml_text
    return sbml_text(model)


def _petab_as_document(path: Path) -> dict[str, Any]:
    with needing_extra():
        from calibrate.exchange.petab.reading import petab_document
    return petab_document(path)
