"""Users' expressions: parsed against a whitelist into SymPy.

The text is never executed. Its names are swapped for placeholders first, so `lambda`, `I` and `gamma`
mean nothing to Python or SymPy.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import sympy

from calibrate.common.errors import InputError, located, suggest
from calibrate.common.names import OPTIONAL_LABELS, Name
from calibrate.common.words import DATE, NAME
from calibrate.models.indexed import cells_over, each, mixed, picked, total
from calibrate.models.switches import AtMost, Below, Choice, floor, mod

MAX_LENGTH = 4000
MAX_DEPTH = 100
MAX_EXPONENT = 100

_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: mod,
}
_UNARY_OPERATORS: dict[type, Any] = {
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: lambda holds: 1 - holds,
}
_COMPARISONS = {
    ast.Lt: Below,
    ast.LtE: AtMost,
    ast.Gt: lambda left, right: Below(right, left),
    ast.GtE: lambda left, right: AtMost(right, left),
    ast.Eq: lambda left, right: AtMost(left, right) * AtMost(right, left),
    ast.NotEq: lambda left, right: Below(left, right) + Below(right, left),
}
FUNCTIONS = {
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tanh": sympy.tanh,
    "atan": sympy.atan,
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "floor": floor,
    "mod": mod,
    "if": Choice,
}
_ARGUMENTS = {"min": "two or more arguments", "max": "two or more arguments", "mod": "two arguments"}
_ARGUMENTS["if"] = "three arguments: a condition, the value where it holds, and the value elsewhere"
MIX = sympy.Function("mix")  # stands for @ in a model as it is shown
_NAME_AND_GROUP = re.compile(NAME.pattern + OPTIONAL_LABELS)
_ALLOWED = f"Use numbers, names, + - * / ^, comparisons, brackets and {', '.join(FUNCTIONS)}."

Expression = Any  # a SymPy expression; SymPy ships no types


class UnknownNameError(InputError):
    """An expression uses a name that means nothing. A caller may know why it is missing."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


def symbol(name: str) -> Expression:
    return sympy.Symbol(str(name), real=True)


def symbols(names: Iterable[str]) -> dict[str, Expression]:
    return {name: symbol(name) for name in names}


def names_in(expression: Expression) -> set[Name]:
    parts = expression.values() if getattr(expression, "is_Matrix", False) else [expression]
    return set().union(*map(_names, parts))


@lru_cache(maxsize=65536)
def _names(expression: Expression) -> frozenset[Name]:
    """Not `free_symbols`, which reads a shared part again each time that it is used."""
    return (
        frozenset([Name(expression.name)])
        if expression.is_Symbol
        else frozenset().union(*map(_names, expression.args))
    )


def in_order(formulas: Mapping[str, Expression]) -> dict[str, Expression]:
    """Each after those that it uses."""
    needs = {name: sorted(names_in(formula) & formulas.keys()) for name, formula in formulas.items()}
    try:
        return {name: formulas[name] for name in TopologicalSorter(needs).static_order()}
    except CycleError as error:
        raise InputError(f"{' -> '.join(error.args[1])} is circular. Give one a number.") from None


def is_sum_of(expression: Expression, terms: set[Expression]) -> bool:
    """Whether it is a sum of multiples of some of these symbols."""
    used = expression.free_symbols & terms
    slopes = (expression.diff(each) for each in used)
    return (
        bool(used) and expression.subs(dict.fromkeys(used, 0)) == 0 and not any(s.has(*used) for s in slopes)
    )


def parse(text: str, scope: Mapping[str, Expression]) -> Expression:
    """The expression, with each name replaced by what `scope` has for it. It must have one value."""
    value = parse_by_group(text, scope)
    with located(f"the expression {text!r:.120}"):
        return next(cells_over((), value))[1]


def parse_by_group(text: str, scope: Mapping[str, Any], *, to_show: bool = False) -> Any:
    """An expression, or an `Indexed` of them where it uses a name that is one. `to_show` keeps @ and sum as written."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is over the limit of {MAX_LENGTH} characters. Split it up.")
    names: dict[str, str] = {}
    keywords = {"and", "or", "not", *(("if", "else") if "else" in NAME.findall(text) else ())}

    def placeholder(match: re.Match[str]) -> str:
        if match[0] in keywords and match[0] not in scope:
            return match[0]
        names[f"_{len(names)}"] = match[0]
        return f"_{len(names) - 1}"

    def refuse(cause: str) -> InputError:
        return InputError(f"the expression {text!r:.120} {cause}")

    def checked(value: Expression) -> Expression:
        constant = value.as_coeff_Mul()[0] if value.free_symbols else value
        if value.has(sympy.zoo, sympy.nan) or not constant.is_real or abs(constant) > 1e300:
            raise refuse("has a part that is not a finite real number. Check its constants.")
        return value

    def power(base: Expression, exponent: Expression) -> Expression:
        if exponent.is_number and abs(exponent) > MAX_EXPONENT:
            raise refuse(f"has an exponent over the limit of {MAX_EXPONENT}.")
        return base**exponent

    def across_groups(operation: Callable[..., Any], value: Any, other: Any) -> Any:
        if to_show and operation is picked:
            return symbol(Name.of(value.name, other))
        if to_show:
            return (
                MIX(value, other) if operation is mixed else sympy.Function("sum")(value, *map(symbol, other))
            )
        with located(f"the expression {text!r:.120}"):
            return operation(value, other)

    def meaning(name: str) -> Any:
        base, labels = Name(name).base, Name(name).labels
        if name in scope or base in scope:
            return scope[name] if name in scope else across_groups(picked, scope[base], labels)
        if name == "pi":
            return sympy.pi
        raise UnknownNameError(str(refuse(f"has the unknown name '{base}'. {suggest(base, scope)}")), base)

    def build(node: ast.expr, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise refuse(f"is more than {MAX_DEPTH} operations deep. Split it up.")

        def applied(function: Callable[..., Expression], *operands: ast.expr) -> Any:
            values = (build(operand, depth + 1) for operand in operands)
            return each(lambda *cells: checked(function(*cells)), *values)

        match node:
            case ast.Constant(value=int() | float() as number):
                return checked(sympy.Integer(number) if isinstance(number, int) else sympy.Float(number))
            case ast.Name(id=key) if key in names:
                return meaning(names[key])
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _UNARY_OPERATORS:
                return applied(_UNARY_OPERATORS[type(sign)], operand)
            case ast.Compare(left=left, ops=signs, comparators=rest) if (
                set(map(type, signs)) <= _COMPARISONS.keys()
            ):
                pairs = zip(signs, pairwise([left, *rest]), strict=True)
                return each(sympy.Mul, *(applied(_COMPARISONS[type(sign)], *pair) for sign, pair in pairs))
            case ast.BoolOp(op=op, values=conditions):
                return applied(sympy.Mul if isinstance(op, ast.And) else sympy.Max, *conditions)
            case ast.IfExp(test=condition, body=then, orelse=otherwise):
                return applied(Choice, condition, then, otherwise)
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return applied(power, left, right)
            case ast.BinOp(left=left, op=ast.MatMult(), right=right):
                return across_groups(mixed, build(left, depth + 1), build(right, depth + 1))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return applied(_OPERATORS[type(op)], left, right)
            case ast.Call(func=ast.Name(id=key), args=[summed, *over], keywords=[]) if (
                names.get(key) == "sum"
            ):
                strata = [names.get(getattr(stratum, "id", ""), "") for stratum in over]
                return across_groups(total, build(summed, depth + 1), strata)
            case ast.Call(func=ast.Name(id=key), args=arguments, keywords=[]) if key in names:
                name = names[key]
                if name not in FUNCTIONS:
                    raise refuse(f"calls '{name}', which is not allowed. {_ALLOWED}")
                if len(arguments) < 2 if name in ("min", "max") else len(arguments) != _arity(name):
                    raise refuse(f"must give {name} {_ARGUMENTS.get(name, 'one argument')}.")
                return applied(FUNCTIONS[name], *arguments)
        raise refuse(f"is not plain arithmetic. {_ALLOWED}")

    if written := DATE.search(text):  # which would be read as a subtraction
        raise refuse(
            f"has the date {written[0]}, but only a pipeline of dated data knows when t is 0. "
            "Make it a parameter, and give that the date in the pipeline."
        )
    source = _NAME_AND_GROUP.sub(placeholder, " ".join(text.split())).replace("^", "**")
    try:
        if "#" in source:  # Python would silently drop the rest
            raise SyntaxError
        tree = ast.parse(source, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refuse(f"cannot be read. {_ALLOWED}") from None
    return build(tree.body, 0)


def _arity(function: str) -> int:
    return {"mod": 2, "if": 3}.get(function, 1)


@lru_cache(maxsize=65536)
def derivative(expression: Expression, name: str) -> Expression:
    """As SymPy's `diff`, which is slow where many terms share a long sum and few hold the name."""
    if name not in _names(expression):
        return sympy.S.Zero
    parts = expression.args
    if expression.is_Add:
        return sympy.Add(*(derivative(each, name) for each in parts if name in _names(each)))
    if expression.is_Mul:
        holders = [index for index, each in enumerate(parts) if name in _names(each)]
        return sympy.Add(
            *(sympy.Mul(*parts[:i], derivative(parts[i], name), *parts[i + 1 :]) for i in holders)
        )
    if expression.is_Pow and parts[1].is_number:
        return parts[1] * parts[0] ** (parts[1] - 1) * derivative(parts[0], name)
    return expression.diff(symbol(name))
