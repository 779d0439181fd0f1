"""SBML's and PEtab's mathematics, as a model's expressions.

Their libraries parse a formula with its numbers swapped for names, so that they work nothing out. Each operation
then goes through the model files' own parser, whose limits hold.
"""

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import libsbml
import sympy
from sbmlmath import sbml_math_to_sympy

from calibrate.common.errors import InputError, require_known
from calibrate.models.expressions import MAX_LENGTH, Expression, parse, symbol
from calibrate.models.model import TIME

MAX_STEPS = 5000  # of a formula, with its functions written out
Scope = Mapping[str, Expression]
Functions = Mapping[str, tuple[list[str], Any]]  # each one's arguments, and its libSBML body

_WHOLE_PART = "(floor(abs(a / b)) * if(a / b < 0, -1, 1))"
_FORMS = {
    "Pow": "a ^ b",
    "Abs": "abs(a)",
    "Not": "not a",
    "Implies": "not a or b",
    "ITE": "if(a, b, c)",
    "ceiling": "-floor(-a)",
    "sign": "(a > 0) - (a < 0)",
    "quotient": _WHOLE_PART,
    "rem": f"a - b * {_WHOLE_PART}",
    "tan": "sin(a) / cos(a)",
    "cot": "cos(a) / sin(a)",
    "sec": "1 / cos(a)",
    "csc": "1 / sin(a)",
    "sinh": "(exp(a) - exp(-a)) / 2",
    "cosh": "(exp(a) + exp(-a)) / 2",
    "coth": "1 / tanh(a)",
    "sech": "2 / (exp(a) + exp(-a))",
    "csch": "2 / (exp(a) - exp(-a))",
    "asin": "2 * atan(a / (1 + sqrt(1 - a^2)))",
    "acos": "pi / 2 - 2 * atan(a / (1 + sqrt(1 - a^2)))",
    "asinh": "log(a + sqrt(a^2 + 1))",
    "acosh": "log(a + sqrt(a^2 - 1))",
    "atanh": "log((1 + a) / (1 - a)) / 2",
} | {name: f"{name}(a)" for name in ("exp", "log", "sin", "cos", "tanh", "atan", "floor")}
_COMPARISONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
_LOGIC = ("And", "Or", "Xor", "Not", "Implies")
_JOINED = {  # the operator, and the value with no operands
    "Add": ("+", 0),
    "Mul": ("*", 1),
    "And": ("and", 1),
    "Or": ("or", 0),
}
_OWN = "sbml:"  # marks an operation that was made to look like a call


def own_name(identifier: str) -> str:
    """A model's `t` is the time, and its names have up to 64 characters."""
    if len(identifier) > 64:
        return f"{identifier[:55]}_{hashlib.sha256(identifier.encode()).hexdigest()[:8]}"
    return f"{identifier}_" if identifier == TIME else identifier


def number(value: float) -> Expression:
    if not abs(value) < 1e300:
        raise InputError(f"has the number {value}. Give a finite one.")
    return sympy.Integer(int(value)) if value % 1 == 0 and abs(value) < 1e15 else sympy.Float(value)


def from_sbml(math_node: Any, scope: Scope, functions: Functions) -> Expression:
    if math_node is None:
        raise InputError("has no formula. Give it one.")
    steps, calling = iter(range(MAX_STEPS)), list[str]()

    def read(node: Any, names: Scope) -> Expression:
        constants: dict[str, Expression] = {}
        parsed = sbml_math_to_sympy(_disarmed(node.deepCopy(), constants), ignore_units=True)
        return rebuilt(parsed, {**names, **constants}, call, steps)

    def call(name: str, arguments: list[Expression]) -> Expression:
        require_known(name, functions, "function")
        names, body = functions[name]
        if body is None or len(names) != len(arguments):
            raise InputError(f"calls {name}, which has no formula for {len(arguments)} argument(s).")
        if name in calling:
            raise InputError(f"the function {name} calls itself. Write it out.")
        calling.append(name)
        value = read(body, dict(zip(names, arguments, strict=True)))
        calling.pop()
        return value

    try:
        return read(math_node, scope)
    except RecursionError:
        raise InputError("is nested too deep. Split it up.") from None
    except (ValueError, NotImplementedError, AssertionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot be read: {libsbml.formulaToL3String(math_node)!r:.120}. Mend it.") from None


def _disarmed(node: Any, constants: dict[str, Expression]) -> Any:
    """Logic becomes plain calls too: sbmlmath takes any condition that is a number or a call to be true."""
    kind = node.getType()
    if kind in (libsbml.AST_FUNCTION_DELAY, libsbml.AST_FUNCTION_RATE_OF):
        what = "a delay" if kind == libsbml.AST_FUNCTION_DELAY else "rateOf"
        raise InputError(f"uses {what}, which is not supported. Write it with compartments and their rates.")
    if node.isNumber() or node.isConstant() or kind == libsbml.AST_NAME_TIME:
        name = f"{_OWN}{len(constants)}"
        constants[name] = symbol(TIME) if kind == libsbml.AST_NAME_TIME else _constant(node)
        return _named(libsbml.AST_NAME, name)
    is_division = kind in (libsbml.AST_FUNCTION_QUOTIENT, libsbml.AST_FUNCTION_REM)
    is_call = node.isLogical() or node.isRelational() or node.isPiecewise() or is_division
    if is_call:
        copy = _named(libsbml.AST_FUNCTION, _OWN + node.getName())
    else:
        copy = (
            _named(kind, node.getName()) if node.isName() or node.isUserFunction() else libsbml.ASTNode(kind)
        )
    for child in map(node.getChild, range(node.getNumChildren())):
        copy.addChild(_disarmed(child, constants))
    return copy


def _named(kind: int, name: str) -> Any:
    node = libsbml.ASTNode(kind)
    node.setName(name)
    return node


def _constant(node: Any) -> Expression:
    known = {libsbml.AST_CONSTANT_PI: math.pi, libsbml.AST_CONSTANT_E: math.e}
    return number(known.get(node.getType(), node.getValue()))


def rebuilt(
    foreign: Any, scope: Scope, call: Callable[[str, list[Expression]], Expression], steps: Iterator[int]
) -> Expression:
    """Of a SymPy expression. `call` gives the value of a function that the user defined."""
    if next(steps, None) is None:
        raise InputError(f"has over the limit of {MAX_STEPS:,} operations, with its functions. Split it up.")
    if foreign.is_Symbol:
        if foreign.name not in scope:
            require_known(foreign.name, (name for name in scope if not name.startswith(_OWN)), "name")
        return scope[foreign.name]
    if foreign.is_Number or foreign in (sympy.true, sympy.false):
        return number(float(foreign) if foreign.is_Number else float(bool(foreign)))
    parts = list(foreign.args)
    if isinstance(foreign, sympy.Piecewise):
        parts = [part for pair in parts for part in pair]
    values, name = [rebuilt(part, scope, call, steps) for part in parts], _operation(foreign)
    if name is None:
        return call(foreign.func.__name__, values)
    if name in _LOGIC:
        are_conditions = (_operation(part) in (*_LOGIC, *_COMPARISONS) for part in parts)
        values = [x if holds else _form("a != 0", x) for x, holds in zip(values, are_conditions, strict=True)]
    value = _applied(name, values)
    if size(value) > MAX_LENGTH:
        raise InputError(f"has over the limit of {MAX_LENGTH:,} terms, with its functions. Split it up.")
    return number(float(value)) if value.is_number and not value.is_Rational else value


def _operation(foreign: Any) -> str | None:
    name: str = foreign.func.__name__
    if getattr(foreign, "is_Relational", False):
        return next(key for key, sign in _COMPARISONS.items() if sign == foreign.rel_op)
    if name.startswith(_OWN):
        name = name.removeprefix(_OWN)
        return name.title() if name.title() in (*_LOGIC, "Piecewise") else name
    return None if isinstance(foreign, sympy.core.function.AppliedUndef) else name


def _applied(name: str, values: list[Expression]) -> Expression:
    keys = {f"x{place}": value for place, value in enumerate(values)}
    if name in _JOINED:
        operator, empty = _JOINED[name]
        found = values[0] if values else sympy.Integer(empty)
        for value in values[1:]:
            found = _form(f"a {operator} b", found, value)
        return found
    if name in _COMPARISONS and len(values) > 1:
        return parse(f" {_COMPARISONS[name]} ".join(keys), keys)
    if name in ("Min", "Max"):
        return parse(f"{name.lower()}(x0, {', '.join(keys)})", keys)
    if name == "Xor":
        return _form("mod(a, 2)", sympy.Add(*values))
    if name == "Piecewise" and values:
        return _pieces(values)
    if name == "log" and len(values) == 2:
        return _form("log(a) / log(b)", *values)
    if name not in _FORMS:
        raise InputError(f"uses {name}, which is not supported. Write it with other functions.")
    return _form(_FORMS[name], *values)


def _pieces(values: list[Expression]) -> Expression:
    """Values and their conditions in turn, then any value for the rest. With none, it is not finite there."""
    found = values.pop() if len(values) % 2 else _form("b / a", values.pop(), values.pop())
    while values:
        found = _form("if(a, b, c)", values.pop(), values.pop(), found)
    return found


def _form(text: str, *values: Expression) -> Expression:
    try:
        return parse(text, dict(zip("abc", values, strict=False)))
    except InputError as error:  # which quotes the form, and not what the user wrote
        raise InputError(str(error).partition(f"{text!r} ")[2]) from None


@lru_cache(maxsize=65536)
def size(expression: Expression) -> int:
    """As written out, however many parts are shared."""
    return 1 + sum(map(size, expression.args))
