"""An untrusted SBML file, screened before libSBML sees it: that parser has no limits, and recurses in C."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

import libsbml

from calibrate.common.errors import InputError, located
from calibrate.common.tomlfile import read_text

# All set by hand, to bound libSBML's memory and the depth of its recursion.
MAX_BYTES = 20_000_000
MAX_DEPTH = 200  # elements, one inside another
MAX_IN_FORMULA = 5000  # elements

_UNSUPPORTED = {"event": "events", "algebraicRule": "algebraic rules", "constraint": "constraints"}
_PACKAGE_NAMESPACE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/(\w+)/version\d+")
_HARMLESS_PACKAGES = ("layout", "render", "groups")  # they draw or label a model
_HARMLESS_ELEMENTS = ("listOfPorts", "port")  # they only say where another model could join this one
_FAULTS_IN_NOTES = (104, 108, 994)  # the hundreds of libSBML's codes for faults in notes and annotations


def open_sbml(path: Path) -> Any:
    """The file as libSBML's document, if it holds a model that is valid and within the limits."""
    text = read_text(path, MAX_BYTES, "an SBML file")
    # The text is already decoded, so the encoding that it declares may no longer be true.
    body = re.sub(r"\A\s*<\?xml[^>]*\?>", "", text)
    with located(str(path)):
        _Screen().check(body)
        document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{body}')
        for number in range(document.getNumErrors()):
            _refuse_if_serious(document.getError(number))
        if document.getLevel() < 2 or not document.getModel():
            raise InputError("holds no model of SBML level 2 or 3. Export it again as one of those.")
    return document


def _refuse_if_serious(fault: Any) -> None:
    is_error = fault.getSeverity() >= libsbml.LIBSBML_SEV_ERROR
    is_in_notes = fault.getErrorId() // 100 in _FAULTS_IN_NOTES
    if is_error and not is_in_notes:
        last_line = fault.getMessage().strip().splitlines()[-1]  # those before it state the general rule
        cause = " ".join(last_line.split())
        raise InputError(
            f"line {fault.getLine()}: is not valid SBML: {fault.getShortMessage()}. {cause:.300}"
        )


class _Screen:
    """One pass through the XML with expat, which calls back at each element and builds no tree."""

    def __init__(self) -> None:
        self.open_elements: list[str] = []
        self.formula_size = 0  # the elements so far in the formula that is being read
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartElementHandler = self._start_element
        self.parser.EndElementHandler = self._end_element
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype

    def check(self, text: str) -> None:
        """Refuse what is not SBML, is over a limit, or uses a part of SBML that is not supported."""
        try:
            self.parser.Parse(text, True)
        except expat.ExpatError as error:
            raise InputError(f"is not valid XML: {error}. Mend that line.") from None

    def _start_element(self, tag: str, attributes: dict[str, str]) -> None:
        namespace, _, name = tag.rpartition(" ")
        if not self.open_elements and name != "sbml":
            raise InputError(f"is XML, but not SBML: it begins with <{name:.40}>. Check the path.")
        if "math" in self.open_elements:
            self.formula_size += 1
        else:
            self.formula_size = 0
        self.open_elements.append(name)
        if len(self.open_elements) > MAX_DEPTH or self.formula_size > MAX_IN_FORMULA:
            raise self._refusal(
                f"is over the limit of {MAX_DEPTH} levels deep, or {MAX_IN_FORMULA:,} parts in a formula. Split it."
            )
        is_commentary = "annotation" in self.open_elements or "notes" in self.open_elements
        if not is_commentary:
            self._check_supported(namespace, name, attributes)

    def _end_element(self, tag: str) -> None:
        self.open_elements.pop()

    def _check_supported(self, namespace: str, name: str, attributes: dict[str, str]) -> None:
        package = _PACKAGE_NAMESPACE.fullmatch(namespace)
        if package and package[1] not in _HARMLESS_PACKAGES and name not in _HARMLESS_ELEMENTS:
            raise self._refusal(
                f"SBML's '{package[1]}' package is not supported. Export the model as plain SBML."
            )
        element = attributes.get("id", name)
        if name in _UNSUPPORTED:
            remedy = "Use a piecewise term in time instead" if name == "event" else "Remove or rewrite it"
            raise self._refusal(
                f"{_UNSUPPORTED[name]} are not supported, and {element!r:.70} is one. {remedy}."
            )
        if name == "reaction" and attributes.get("fast") in ("true", "1"):
            raise self._refusal(
                f"fast reactions are not supported, and {element!r:.70} is one. Give it a rate."
            )

    def _refuse_doctype(self, *_: object) -> None:
        raise self._refusal(
            "has a DOCTYPE, whose entities could read other files. Remove it: SBML needs none."
        )

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"line {self.parser.CurrentLineNumber}: {cause}")
