"""A public function checks its arguments against its annotations, so that a slip gets a plain message.

pydantic's `validate_call` does the checking. `argument_types` says what each annotation admits.
"""

import inspect
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from calibrate.common.errors import InputError, suggest

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
Function = Callable[..., Any]
Call = tuple[tuple[Any, ...], dict[str, Any]]  # the positional arguments, and those given by keyword


def checked(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Make a function raise `InputError` for a call that does not match its signature and annotations.

    Other libraries' forms of a type, such as NumPy's integers, reach the function as that type.
    """

    @wraps(function)
    def checked_function(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        valid_args, valid_kwargs = _validated(function, args, kwargs)
        return function(*valid_args, **valid_kwargs)

    return checked_function


def _validated(function: Function, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Call:
    """Return the arguments as their annotated types, or refuse the first that is not valid."""
    from pydantic import ValidationError

    from calibrate.common.argument_types import in_words

    try:
        return _validator(function)(*args, **kwargs)
    except ValidationError as error:
        given = _by_name(function, args, kwargs)
        # pydantic locates an argument as it was given: by its position, or by its keyword.
        place = error.errors()[0]["loc"][0]
        name = list(given)[place] if isinstance(place, int) else place
        expected = in_words(_annotations(function)[name])
        raise InputError(
            f"{function.__name__}: {name} should be {expected}, not {given[name]!r:.60}."
        ) from None


def _by_name(function: Function, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments by name, in the signature's order. A missing or unknown one is refused."""
    signature = inspect.signature(function)
    try:
        return signature.bind(*args, **kwargs).arguments
    except TypeError as error:
        unknown = [name for name in kwargs if name not in signature.parameters]
        remedy = suggest(unknown[0], signature.parameters) if unknown else ""
        raise InputError(f"{function.__name__}: {error}. {remedy}".strip()) from None


@cache
def _validator(function: Function) -> Callable[..., Call]:
    """Return a function with the same parameters, which validates its arguments and hands them back.

    It is built at the first call, to keep imports quick. It stands in for the function so that a
    `ValidationError` from the function's own work cannot be taken for a bad argument.
    """
    from pydantic import validate_call

    from calibrate.common.argument_types import for_pydantic

    @wraps(function)
    def hand_back(*args: Any, **kwargs: Any) -> Call:
        return args, kwargs

    hand_back.__annotations__ = {name: for_pydantic(kind) for name, kind in _annotations(function).items()}
    return validate_call(hand_back)


def _annotations(function: Function) -> dict[str, Any]:
    """Return the type of each annotated parameter.

    The return type is left out. It may be imported only for type checkers, and `get_type_hints` would fail on it.
    """
    types = {}
    for name, annotation in function.__annotations__.items():
        if name == "return":
            continue
        is_postponed = isinstance(annotation, str)  # by `from __future__ import annotations`
        types[name] = eval(annotation, function.__globals__) if is_postponed else annotation
    return types
