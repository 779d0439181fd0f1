"""What each annotation of a public function admits, as a pydantic schema and in words.

Neither of pydantic's own modes suits a notebook. The strict one refuses NumPy's integers and a Series, and the
lax one takes the text "3" for a number. So each value is converted only if it is another library's form of the
type, and must then be an instance of it.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from numbers import Integral
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, SupportsFloat, Union, get_args, get_origin

import numpy as np
from pydantic import GetPydanticSchema
from pydantic_core import CoreSchema, core_schema

from calibrate.common.progress import Progress

_UNIONS = (Union, UnionType)
_WORDS: dict[Any, str] = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "True or False",
    date: "a date",
    tuple: "a pair of numbers",
    Path: "a path",
    os.PathLike: "a path",
    Mapping: "a dictionary",
    Sequence: "a list",
    Progress: "a function",
    NoneType: "None",
}
_PRIVATE_CLASSES = ("Frame",)  # which the package passes to itself, and users never do


def for_pydantic(annotation: Any) -> Any:
    """Return a type that makes pydantic validate as this module does."""
    return Annotated[Any, GetPydanticSchema(lambda *_: _schema(annotation))]


def in_words(annotation: Any) -> str:
    """Describe what an annotation admits, as in `text or a list in which each is text`."""
    kind = get_origin(annotation) or annotation
    members = get_args(annotation)
    if kind in _UNIONS:
        choices = [in_words(member) for member in members if member.__name__ not in _PRIVATE_CLASSES]
        return " or ".join(dict.fromkeys(choices))
    if kind in (Sequence, Mapping) and members[-1] is not Any:
        return f"{_WORDS[kind]} in which each is {in_words(members[-1])}"
    return _WORDS.get(kind, f"a {kind.__name__}")


def _schema(annotation: Any) -> CoreSchema:
    if annotation is Any:
        return core_schema.any_schema()
    kind = get_origin(annotation) or annotation
    members = get_args(annotation)
    if kind in _UNIONS:
        # The first match wins, so a Series is one table in `File | Sequence[File]`, and not a list.
        return core_schema.union_schema([_schema(member) for member in members], mode="left_to_right")
    if kind is Mapping:
        return _mapping_schema(*members)
    if kind is Sequence:
        return _converted(_as_list, core_schema.list_schema(_schema(members[0])))
    if kind is tuple:
        items = core_schema.tuple_schema([_schema(member) for member in members])
        # Handed on as a list, which is how `Analysis.to_dict` gives a user's range back.
        return core_schema.no_info_after_validator_function(list, _converted(_as_list, items))

    instance = core_schema.is_instance_schema(int | float if kind is float else kind)
    if kind in _CONVERSIONS:
        return _converted(_CONVERSIONS[kind], instance)
    return instance


def _mapping_schema(key_type: Any, value_type: Any) -> CoreSchema:
    """A Series will do for a dictionary of numbers, but not for one of anything, such as a pipeline."""
    dictionary = core_schema.dict_schema(_schema(key_type), _schema(value_type))
    schema = _converted(_as_dictionary, dictionary)
    if value_type is Any:
        return core_schema.chain_schema([core_schema.is_instance_schema(Mapping), schema])
    return schema


def _converted(convert: Callable[[Any], Any], schema: CoreSchema) -> CoreSchema:
    """Return a schema that converts a value first. A conversion refuses one by raising an error."""

    def validator(value: Any) -> Any:
        try:
            return convert(value)
        except TypeError as error:  # pydantic counts only a ValueError as a refusal
            raise ValueError(str(error)) from None

    return core_schema.no_info_before_validator_function(validator, schema)


def _is_data_frame(value: Any) -> bool:
    return hasattr(value, "columns")  # without importing pandas


def _as_dictionary(value: Any) -> dict[Any, Any]:
    if not hasattr(value, "items") or _is_data_frame(value):
        raise ValueError("is not a dictionary")
    return dict(value.items())


def _as_list(value: Any) -> list[Any]:
    """Take any iterable but those that would yield letters, keys or the names of columns."""
    if not isinstance(value, Iterable) or isinstance(value, str | bytes | Mapping) or _is_data_frame(value):
        raise ValueError("is not a list")
    return list(value)


def _as_int(value: Any) -> Any:
    if isinstance(value, int):
        return value
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    return int(value) if is_whole else value


def _as_float(value: Any) -> Any:
    """Leave Python's own integers as they are, so that messages and stored files show them as written."""
    if isinstance(value, float) or type(value) is int:
        return value
    if isinstance(value, np.datetime64):  # `float` would give its count of nanoseconds
        raise ValueError("is a date")
    return float(value) if isinstance(value, SupportsFloat) else value


def _as_bool(value: Any) -> Any:
    return bool(value) if isinstance(value, int | np.bool_) else value


def _as_date(value: Any) -> Any:
    return value.astype("datetime64[D]").item() if isinstance(value, np.datetime64) else value


def _as_path(value: Any) -> Any:
    if isinstance(value, os.PathLike) and not isinstance(value, Path):
        value = Path(value)
    return _without_null(value)


def _without_null(value: Any) -> Any:
    """Refuse the null character. Any text may become a file's name, and no system allows it in one."""
    if isinstance(value, str | os.PathLike) and "\0" in os.fspath(value):
        raise ValueError("has a null character")
    return value


# Each leaves alone a value that it does not recognise, which the check of its class then refuses.
_CONVERSIONS: dict[Any, Callable[[Any], Any]] = {
    int: _as_int,
    float: _as_float,
    bool: _as_bool,
    date: _as_date,
    str: _without_null,
    Path: _as_path,
    os.PathLike: _without_null,
}
