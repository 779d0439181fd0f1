"""Read a TOML file into a pydantic schema, with errors that name the file, the key and the remedy."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from calibrate.common.errors import InputError, suggest

MAX_BYTES = 1_000_000
MAX_DEPTH = 12


class Table(BaseModel):
    """A TOML table whose unknown keys are errors that suggest the nearest valid one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            valid = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in valid:
                    odd = "".join([f" It has {_named(each)}." for each in str(key) if not each.isascii()][:1])
                    raise ValueError(f"unknown key '{key}'.{odd} {suggest(str(key), valid)}")
        return given


Schema = TypeVar("Schema", bound=Table)


def read_text(path: Path, limit: int = MAX_BYTES, kind: str = "a model or pipeline file") -> str:
    try:
        with path.open("rb") as stream:
            raw = stream.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > limit:
        raise InputError(f"{path}: is over the limit of {limit:,} bytes for {kind}.")
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    too_deep = InputError(f"{origin}: is nested more than {MAX_DEPTH} levels deep. Flatten it.")
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{origin}: is not valid TOML: {error}. {_remedy(text, error)}") from None
    except RecursionError:
        raise too_deep from None
    level: list[Any] = [document]
    for _ in range(MAX_DEPTH + 1):
        level = [child for node in level for child in _children(node)]
    if level:
        raise too_deep
    return document


def _remedy(text: str, error: ValueError) -> str:
    """Text from a web page or a word processor has characters that cannot be seen, or that look like others."""
    lines = text.split("\n")
    place = re.search(r"at line (\d+), column (\d+)", str(error))
    line, column = (lines[int(place[1]) - 1], int(place[2]) - 1) if place else (lines[-1], 0)
    suspects = [
        i for i, each in enumerate(line) if _is_deceptive(each) or (i == column and not each.isascii())
    ]
    if not suspects:
        return "Mend that line."
    at = min(suspects, key=lambda i: abs(i - column))
    return f"Column {at + 1} of that line has {_named(line[at])}. Type it again in plain ASCII, or delete it."


def _is_deceptive(character: str) -> bool:
    is_plain = character == "\t" or (character.isascii() and character.isprintable())
    return not is_plain and unicodedata.category(character)[0] in "CZPS"


def _named(character: str) -> str:
    name = unicodedata.name(character, "a control character").lower()
    return f"U+{ord(character):04X} ({name}), which is invisible or looks like another character"


def _children(node: Any) -> Iterator[Any]:
    if isinstance(node, dict | list):
        yield from node.values() if isinstance(node, dict) else node


def validate(schema: type[Schema], document: Mapping[str, Any], origin: str) -> Schema:
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(str(part) for part in fault["loc"] if not str(part).startswith(("<", "[")))
        if fault["type"] == "missing":
            cause = "is missing. Add it."
        elif fault["type"] == "value_error":
            cause = str(fault["ctx"]["error"])
        elif fault["type"] == "literal_error":
            choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            cause = f"unknown value {fault['input']!r:.60}. {suggest(str(fault['input']), choices)}"
        elif fault["type"] in ("model_type", "dict_type"):
            cause = f"should be a table, not {fault['input']!r:.60}."
        else:
            cause = f"{fault['msg'].removeprefix('Input ')}, not {fault['input']!r:.60}."
        raise InputError(": ".join(filter(None, [origin, place, cause]))) from None
