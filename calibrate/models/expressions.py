"""Symbols, and what an expression uses, is a sum of, or has as its derivative."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy

from calibrate.common.errors import InputError
from calibrate.common.names import Name

Expression = Any  # a SymPy expression; SymPy ships no types


def symbol(name: str) -> Expression:
    """The symbol of a name. SymPy takes two symbols for the same only if they are made alike, as here."""
    return sympy.Symbol(str(name), real=True)


def symbols(names: Iterable[str]) -> dict[str, Expression]:
    """A scope in which each name means its own symbol."""
    return {name: symbol(name) for name in names}


def names_in(expression: Expression) -> set[Name]:
    """The names that an expression uses, or that any entry of a SymPy matrix does."""
    is_matrix = getattr(expression, "is_Matrix", False)
    entries = expression.values() if is_matrix else [expression]
    return set().union(*map(_names, entries))


@lru_cache(maxsize=65536)
def _names(expression: Expression) -> frozenset[Name]:
    # Not `free_symbols`, which reads a shared part again each time that it is used.
    if expression.is_Symbol:
        return frozenset([Name(expression.name)])
    return frozenset().union(*map(_names, expression.args))


def in_order(formulas: Mapping[str, Expression]) -> dict[str, Expression]:
    """The formulas, each after those that it uses."""
    needs = {name: sorted(names_in(formula) & formulas.keys()) for name, formula in formulas.items()}
    try:
        return {name: formulas[name] for name in TopologicalSorter(needs).static_order()}
    except CycleError as error:
        circle = " -> ".join(error.args[1])
        raise InputError(f"{circle} is circular. Give one a number.") from None


def is_sum_of(expression: Expression, terms: set[Expression]) -> bool:
    """Whether the expression is a sum of multiples of some of these symbols."""
    used = expression.free_symbols & terms
    if not used:
        return False
    # It is so if it vanishes with them, and its slope in each depends on none of them.
    if expression.subs(dict.fromkeys(used, 0)) != 0:
        return False
    return not any(expression.diff(term).has(*used) for term in used)


@lru_cache(maxsize=65536)
def derivative(expression: Expression, name: str) -> Expression:
    """The derivative with respect to a name.

    SymPy's `diff` gives the same, but is slow where many terms share a long sum and few hold the name.
    """
    if name not in _names(expression):
        return sympy.S.Zero
    parts = expression.args
    if expression.is_Add:
        return sympy.Add(*(derivative(term, name) for term in parts if name in _names(term)))
    if expression.is_Mul:
        # The product rule, over only the factors that hold the name.
        terms = [
            sympy.Mul(*parts[:position], derivative(factor, name), *parts[position + 1 :])
            for position, factor in enumerate(parts)
            if name in _names(factor)
        ]
        return sympy.Add(*terms)
    if expression.is_Pow and expression.exp.is_number:
        base, exponent = parts
        return exponent * base ** (exponent - 1) * derivative(base, name)
    return expression.diff(symbol(name))
