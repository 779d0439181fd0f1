"""An untrusted SBML file, screened before libSBML sees it: that parser has no limits, and recurses in C."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

import libsbml

from calibrate.common.errors import InputError, located
from calibrate.common.tomlfile import read_text

MAX_BYTES = 20_000_000
MAX_DEPTH = 200
MAX_IN_FORMULA = 5000  # elements

_UNSUPPORTED = {"event": "events", "algebraicRule": "algebraic rules", "constraint": "constraints"}
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/(\w+)/version\d+")
_HARMLESS_PACKAGES = ("layout", "render", "groups")  # they draw or label a model
_HARMLESS_PARTS = ("listOfPorts", "port")
_ABOUT_NOTES = (104, 108, 994)  # the hundreds of libSBML's codes for faults in notes and annotations


def open_sbml(path: Path) -> Any:
    text = re.sub(r"\A\s*<\?xml[^>]*\?>", "", read_text(path, MAX_BYTES, "an SBML file"))
    with located(str(path)):
        _screen(text)
        document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
        for fault in map(document.getError, range(document.getNumErrors())):
            is_serious = fault.getSeverity() >= libsbml.LIBSBML_SEV_ERROR
            if is_serious and fault.getErrorId() // 100 not in _ABOUT_NOTES:
                cause = " ".join(fault.getMessage().strip().splitlines()[-1].split())[:300]
                raise InputError(
                    f"line {fault.getLine()}: is not valid SBML: {fault.getShortMessage()}. {cause}"
                )
        if document.getLevel() < 2 or not document.getModel():
            raise InputError("holds no model of SBML level 2 or 3. Export it again as one of those.")
    return document


def _screen(text: str) -> None:
    parser, around = expat.ParserCreate(namespace_separator=" "), list[str]()
    in_formula = 0

    def refuse(cause: str) -> InputError:
        return InputError(f"line {parser.CurrentLineNumber}: {cause}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal in_formula
        namespace, _, name = tag.rpartition(" ")
        if not around and name != "sbml":
            raise InputError(f"is XML, but not SBML: it begins with <{name:.40}>. Check the path.")
        in_formula = in_formula + 1 if "math" in around else 0
        around.append(name)
        if len(around) > MAX_DEPTH or in_formula > MAX_IN_FORMULA:
            raise refuse(
                f"is over the limit of {MAX_DEPTH} levels deep, or {MAX_IN_FORMULA:,} parts in a formula. Split it."
            )
        if "annotation" in around or "notes" in around:
            return
        package, whose = _PACKAGE.fullmatch(namespace), attributes.get("id", name)
        if package and package[1] not in _HARMLESS_PACKAGES and name not in _HARMLESS_PARTS:
            raise refuse(f"SBML's '{package[1]}' package is not supported. Export the model as plain SBML.")
        if name in _UNSUPPORTED:
            remedy = "Use a piecewise term in time instead" if name == "event" else "Remove or rewrite it"
            raise refuse(f"{_UNSUPPORTED[name]} are not supported, and {whose!r:.70} is one. {remedy}.")
        if name == "reaction" and attributes.get("fast") in ("true", "1"):
            raise refuse(f"fast reactions are not supported, and {whose!r:.70} is one. Give it a rate.")

    def declared(*_: Any) -> None:
        raise refuse("has a DOCTYPE, whose entities could read other files. Remove it: SBML needs none.")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: around.pop()
    parser.StartDoctypeDeclHandler = declared
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"is not valid XML: {error}. Mend that line.") from None
