"""Priors as users write them, such as `normal(2, 1, lower=0)`."""

import re
from collections.abc import Callable, Mapping
from typing import TypeVar

from calibrate.common.errors import InputError, located, require_known
from calibrate.models.expressions import Expression
from calibrate.models.parsing import FUNCTIONS, parse
from calibrate.objective.priors import BOUNDS, FAMILIES, FORMS, Prior, form_of, prior_of

Argument = TypeVar("Argument")

_CALL = re.compile(r"\s*(?P<callee>[A-Za-z_][\w-]*)\s*\((?P<rest>.*)", re.DOTALL)
_NAMED_ARGUMENT = re.compile(r"\s*(?P<name>\w+)\s*=(?!=)(?P<value>.*)", re.DOTALL)


def is_prior(given: object) -> bool:
    """Whether it is text that calls something other than an arithmetic function.

    A misspelt family counts, such as `log-normal(...)`, so that its error can list the families.
    """
    call = _CALL.fullmatch(given) if isinstance(given, str) else None
    if call is None:
        return False
    after_any_minus = call["callee"].split("-")[-1]  # as in `a-exp(b)`
    return after_any_minus not in ("", "sum", "not", *FUNCTIONS)


def parse_prior(text: str, constants: Mapping[str, Expression] | None = None) -> Prior:
    """A prior whose arguments are arithmetic on numbers and `constants`."""
    family, arguments = read_prior(text, lambda argument: parse(argument, constants or {}))
    return prior_of(family, {name: float(value) for name, value in arguments.items()}, text)


def read_prior(text: str, read: Callable[[str], Argument]) -> tuple[str, dict[str, Argument]]:
    """Its family, and what `read` makes of each argument's text, by the argument's name."""
    with located(f"the prior {text!r:.120}"):
        call = _CALL.fullmatch(text.rstrip())
        if not call or not call["rest"].endswith(")"):
            raise InputError('cannot be read. Write it like "normal(2, 1, lower=0)".')
        family = call["callee"]
        if family not in FAMILIES:
            raise InputError(f"unknown distribution '{family}'. Choose from: {', '.join(FAMILIES)}.")
        written = _arguments(family, call["rest"].removesuffix(")"))
        arguments = {name: read(argument) for name, argument in written.items()}
        form_of(family, arguments)  # which refuses a set that is no form of the family
    return family, arguments


def _arguments(family: str, text: str) -> dict[str, str]:
    positional = next(iter(FORMS[family]))
    valid = [*(name for form in FORMS[family] for name in form), *BOUNDS]
    arguments: dict[str, str] = {}
    for position, part in enumerate(_split_at_commas(text)):
        if named := _NAMED_ARGUMENT.fullmatch(part):
            name = named["name"]
            value = named["value"]
        elif position < len(positional):
            name = positional[position]
            value = part
        else:
            raise InputError("has too many arguments. Name the bounds, as in lower=0.")
        require_known(name, valid, "argument")
        if name in arguments:
            raise InputError(f"gives {name} twice. Remove one.")
        arguments[name] = value.strip()
    return arguments


def _split_at_commas(text: str) -> list[str]:
    """The parts between the commas that are outside brackets."""
    parts = [""]
    depth = 0
    for character in text:
        if character in "([":
            depth += 1
        elif character in ")]":
            depth -= 1
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part for part in parts if part.strip()]
