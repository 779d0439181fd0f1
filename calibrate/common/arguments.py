"""A public function checks its arguments against its annotations, so a slip is told and not tripped over."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from functools import wraps
from numbers import Integral
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, SupportsFloat, TypeVar, Union, cast, get_args, get_origin

import numpy as np

from calibrate.common.errors import InputError, suggest

Function = TypeVar("Function", bound=Callable[..., Any])

_ALSO: dict[Any, Any] = {
    int: Integral,
    float: SupportsFloat,
    bool: (int, np.bool_),
    Path: os.PathLike,
    date: (date, np.datetime64),
}
_WORDS: dict[Any, str] = {
    str: "text", int: "a whole number", float: "a number", bool: "True or False", Path: "a path", os.PathLike: "a path",
    date: "a date", Mapping: "a dictionary", NoneType: "None",
}  # fmt: skip


def checked(function: Function) -> Function:
    signature = inspect.signature(function)

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        try:
            bound = signature.bind(*arguments, **options)
        except TypeError as error:
            unknown = [name for name in options if name not in signature.parameters]
            remedy = suggest(unknown[0], signature.parameters) if unknown else ""
            raise InputError(f"{function.__name__}: {error}. {remedy}".strip()) from None
        for name, value in bound.arguments.items():
            kind = signature.parameters[name].annotation
            if isinstance(kind, str):
                kind = eval(kind, function.__globals__)  # our own annotation, which was postponed
            try:
                bound.arguments[name] = _conformed(value, kind)
            except (TypeError, ValueError):
                raise InputError(
                    f"{function.__name__}: {name} should be {_described(kind)}, not {value!r:.60}."
                ) from None
        return function(*bound.args, **bound.kwargs)

    return cast(Function, call)


def _conformed(value: Any, kind: Any) -> Any:
    """The value as that kind, where it is merely another library's form of it."""
    outer, inner = get_origin(kind) or kind, get_args(kind)
    if kind in (Any, inspect.Parameter.empty):
        return value
    if outer in (Union, UnionType):
        for each in inner:
            try:
                return _conformed(value, each)
            except (TypeError, ValueError):
                continue
    elif outer is Mapping and hasattr(value, "items") and not hasattr(value, "columns"):
        if isinstance(value, Mapping) or inner[1] is not Any:  # a Series of numbers will do
            return {
                key: _conformed(each, inner[1])
                for key, each in value.items()
                if _conformed(key, inner[0]) is not None
            }
    elif _is_list(outer):
        if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
            members = list(value)
            return [
                _conformed(*pair)
                for pair in zip(members, inner if outer is tuple else inner * len(members), strict=True)
            ]
    elif isinstance(value, _ALSO.get(outer, outer)) or (
        outer is int and isinstance(value, float) and value.is_integer()
    ):
        if "\0" in (os.fspath(value) if isinstance(value, str | os.PathLike) else ""):
            raise ValueError
        if isinstance(value, np.datetime64):
            return value.astype("datetime64[D]").item()
        return value if isinstance(value, outer) or (outer is float and type(value) is int) else outer(value)
    raise TypeError


def _is_list(kind: Any) -> bool:
    return getattr(kind, "__name__", "") in ("Sequence", "tuple")


def _described(kind: Any) -> str:
    outer, inner = get_origin(kind) or kind, get_args(kind)
    if outer in (Union, UnionType):
        return " or ".join(dict.fromkeys(_described(each) for each in inner if each.__name__ != "Frame"))
    if outer is tuple:
        return "a pair of numbers"
    if _is_list(outer) or (outer is Mapping and inner[1] is not Any):
        return f"{_WORDS.get(outer, 'a list')} in which each is {_described(inner[-1])}"
    return _WORDS.get(outer) or ("a function" if outer.__name__ == "Progress" else f"a {outer.__name__}")
