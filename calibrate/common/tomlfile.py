"""Read a TOML file into a pydantic schema, with errors that name the file, the key and the remedy."""

import codecs
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from calibrate.common.errors import InputError, suggest

# Both set by hand, far above what a real model or pipeline needs, to bound the work that a file can cause.
MAX_BYTES = 1_000_000
MAX_DEPTH = 12  # of tables and lists within each other

_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_DECEPTIVE_CATEGORIES = "CZPS"  # Unicode's controls, separators, punctuation and symbols
# pydantic puts these in an error's place, though they are no keys of the file: a union's tag, and `[key]`.
_NOT_A_KEY = ("<", "[")


class Table(BaseModel):
    """A TOML table whose unknown keys are errors that suggest the nearest valid one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            valid = [field.alias or name for name, field in cls.model_fields.items()]
            unknown = [key for key in given if key not in valid]
            if unknown:
                raise ValueError(_unknown_key(str(unknown[0]), valid))
        return given


Schema = TypeVar("Schema", bound=Table)


def read_text(path: Path, limit: int = MAX_BYTES, kind: str = "a model or pipeline file") -> str:
    """Return the text of a file in UTF-8 or UTF-16, with Unix line ends. One over `limit` bytes is refused."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > limit:
        raise InputError(f"{path}: is over the limit of {limit:,} bytes for {kind}.")

    encoding = "utf-16" if raw.startswith(_UTF16_MARKS) else "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """Return the document that the text holds. `origin` names the text in messages."""
    too_deep = InputError(f"{origin}: is nested more than {MAX_DEPTH} levels deep. Flatten it.")
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{origin}: is not valid TOML: {error}. {_remedy(text, error)}") from None
    except RecursionError:
        raise too_deep from None
    if _is_too_deep(document):
        raise too_deep
    return document


def validate(schema: type[Schema], document: Mapping[str, Any], origin: str) -> Schema:
    """Return the document as an instance of the schema, or refuse it for its first fault."""
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        fault = error.errors()[0]
        keys = [key for key in map(str, fault["loc"]) if not key.startswith(_NOT_A_KEY)]
        parts = [origin, ".".join(keys), _cause(fault)]
        raise InputError(": ".join(filter(None, parts))) from None


def _cause(fault: ErrorDetails) -> str:
    """Say what pydantic found, in the terms of a TOML file."""
    given = fault["input"]
    match fault["type"]:
        case "missing":
            return "is missing. Add it."
        case "value_error":
            return str(fault["ctx"]["error"])
        case "literal_error":
            expected = fault["ctx"]["expected"]  # text, such as "'a', 'b' or 'c'"
            choices = expected.replace(" or ", ", ").replace("'", "").split(", ")
            return f"unknown value {given!r:.60}. {suggest(str(given), choices)}"
        case "model_type" | "dict_type":
            return f"should be a table, not {given!r:.60}."
        case _:
            return f"{fault['msg'].removeprefix('Input ')}, not {given!r:.60}."


def _is_too_deep(document: dict[str, Any]) -> bool:
    level: list[Any] = [document]
    for _ in range(MAX_DEPTH + 1):
        level = [child for node in level for child in _children(node)]
    return bool(level)


def _children(node: Any) -> Iterable[Any]:
    if isinstance(node, dict):
        return node.values()
    return node if isinstance(node, list) else ()


# Text from a web page or a word processor has characters that cannot be seen, or that look like others.
# The messages below point them out, since the user would see nothing wrong.


def _unknown_key(key: str, valid: list[str]) -> str:
    sentences = [f"unknown key '{key}'."]
    beyond_ascii = [character for character in key if not character.isascii()]
    if beyond_ascii:
        sentences.append(f"It has {_named(beyond_ascii[0])}.")
    sentences.append(suggest(key, valid))
    return " ".join(sentences)


def _remedy(text: str, error: ValueError) -> str:
    """Return the remedy for a syntax error, naming the suspect character that is nearest to it."""
    line, column = _line_and_column(text, error)
    suspects = [
        position
        for position, character in enumerate(line)
        if _is_deceptive(character) or (position == column and not character.isascii())
    ]
    if not suspects:
        return "Mend that line."
    nearest = min(suspects, key=lambda position: abs(position - column))
    return (
        f"Column {nearest + 1} of that line has {_named(line[nearest])}. "
        "Type it again in plain ASCII, or delete it."
    )


def _line_and_column(text: str, error: ValueError) -> tuple[str, int]:
    """Return the line at which tomllib stopped, and the position in it, from 0."""
    lines = text.split("\n")
    place = re.search(r"at line (?P<line>\d+), column (?P<column>\d+)", str(error))
    if not place:  # it says "at end of document"
        return lines[-1], 0
    return lines[int(place["line"]) - 1], int(place["column"]) - 1


def _is_deceptive(character: str) -> bool:
    is_plain = character == "\t" or (character.isascii() and character.isprintable())
    return not is_plain and unicodedata.category(character)[0] in _DECEPTIVE_CATEGORIES


def _named(character: str) -> str:
    name = unicodedata.name(character, "a control character").lower()
    return f"U+{ord(character):04X} ({name}), which is invisible or looks like another character"
