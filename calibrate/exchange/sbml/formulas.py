"""SBML's and PEtab's mathematics, as a model's expressions.

Their libraries parse a formula into SymPy, with its numbers swapped for names so that they work nothing out.
That *foreign* expression is then rebuilt: each operation goes through the model files' own parser, whose
limits hold.
"""

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import libsbml
import sympy
from sbmlmath import sbml_math_to_sympy

from calibrate.common.errors import InputError, require_known
from calibrate.models.checks import MAX_NAME_LENGTH
from calibrate.models.expressions import Expression, symbol
from calibrate.models.model import TIME
from calibrate.models.parsing import MAX_CONSTANT, MAX_LENGTH, parse

Scope = Mapping[str, Expression]

# Of a formula, with its functions written out. Set by hand: if each function calls the last twice, a short
# file doubles its work at every one.
MAX_STEPS = 5000
LARGEST_WHOLE_NUMBER = 1e15  # a round number below 2^53, up to which a float holds every whole number
DIGEST_LENGTH = 8  # hexadecimal digits that keep a shortened id apart from others

# Each foreign operation in the syntax of a model file. Its operands are a, b and c.
_WHOLE_PART = "(floor(abs(a / b)) * if(a / b < 0, -1, 1))"  # SBML rounds a quotient towards zero
_TEMPLATES = {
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
    "asin": "2 * atan(a / (1 + sqrt(1 - a^2)))",  # by the half angle, which is still finite at a = ±1
    "acos": "pi / 2 - 2 * atan(a / (1 + sqrt(1 - a^2)))",
    "asinh": "log(a + sqrt(a^2 + 1))",
    "acosh": "log(a + sqrt(a^2 - 1))",
    "atanh": "log((1 + a) / (1 - a)) / 2",
    **{name: f"{name}(a)" for name in ("exp", "log", "sin", "cos", "tanh", "atan", "floor")},
}
# Operations of any number of operands: the template that joins two, and the value with none.
_JOINING = {"Add": ("a + b", 0), "Mul": ("a * b", 1), "And": ("a and b", 1), "Or": ("a or b", 0)}
_COMPARISONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
_LOGIC = ("And", "Or", "Xor", "Not", "Implies")

_UNSUPPORTED_NODES = {libsbml.AST_FUNCTION_DELAY: "a delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}
_DISGUISED = "sbml:"  # begins the name of a number or an operation that was disguised; no id has a colon


class Function(NamedTuple):
    """A function that an SBML file defines."""

    arguments: list[str]
    body: Any  # libSBML's syntax tree, or None


def model_name(identifier: str) -> str:
    """The name in a model for an id. It is the same, unless it is too long or is `t`, which is the time."""
    if len(identifier) > MAX_NAME_LENGTH:
        digest = hashlib.sha256(identifier.encode()).hexdigest()
        suffix = f"_{digest[:DIGEST_LENGTH]}"
        return identifier[: MAX_NAME_LENGTH - len(suffix)] + suffix
    return f"{identifier}_" if identifier == TIME else identifier


def number(value: float) -> Expression:
    """A finite number as an expression. A whole number is exact, so that 1 * x is x."""
    if not abs(value) < MAX_CONSTANT:
        raise InputError(f"has the number {value}. Give a finite one.")
    if value % 1 == 0 and abs(value) < LARGEST_WHOLE_NUMBER:
        return sympy.Integer(int(value))
    return sympy.Float(value)


@lru_cache(maxsize=65536)
def size(expression: Expression) -> int:
    """The number of parts in the expression when it is written out, however many of them are shared."""
    return 1 + sum(map(size, expression.args))


def children(node: Any) -> Iterator[Any]:
    """The children of a node in one of libSBML's trees."""
    return map(node.getChild, range(node.getNumChildren()))


# From libSBML's syntax tree to a foreign expression


def from_sbml(math_node: Any, scope: Scope, functions: Mapping[str, Function]) -> Expression:
    """The expression of one of libSBML's syntax trees, with the file's functions written out."""
    if math_node is None:
        raise InputError("has no formula. Give it one.")
    try:
        return _MathReader(functions).read(math_node, scope)
    except InputError:  # which is a ValueError too
        raise
    except RecursionError:
        raise InputError("is nested too deep. Split it up.") from None
    except (ValueError, NotImplementedError, AssertionError):
        raise InputError(f"cannot be read: {libsbml.formulaToL3String(math_node)!r:.120}. Mend it.") from None


class _MathReader:
    """It reads one formula, and the body of each function that the formula calls."""

    def __init__(self, functions: Mapping[str, Function]) -> None:
        self.functions = functions
        self.calls_in_progress: list[str] = []
        self.rebuilder = Rebuilder(self._call)

    def read(self, node: Any, scope: Scope) -> Expression:
        constants: dict[str, Expression] = {}
        foreign = sbml_math_to_sympy(_disguised(node.deepCopy(), constants), ignore_units=True)
        return self.rebuilder.rebuild(foreign, {**scope, **constants})

    def _call(self, name: str, values: list[Expression]) -> Expression:
        require_known(name, self.functions, "function")
        function = self.functions[name]
        if function.body is None or len(function.arguments) != len(values):
            raise InputError(f"calls {name}, which has no formula for {len(values)} argument(s).")
        if name in self.calls_in_progress:
            raise InputError(f"the function {name} calls itself. Write it out.")
        self.calls_in_progress.append(name)
        result = self.read(function.body, dict(zip(function.arguments, values, strict=True)))
        self.calls_in_progress.pop()
        return result


def _disguised(node: Any, constants: dict[str, Expression]) -> Any:
    """A copy of the tree with a name in place of each number and of the time. Their values go in `constants`."""
    if node.getType() in _UNSUPPORTED_NODES:
        what = _UNSUPPORTED_NODES[node.getType()]
        raise InputError(f"uses {what}, which is not supported. Write it with compartments and their rates.")
    if node.isNumber() or node.isConstant() or node.getType() == libsbml.AST_NAME_TIME:
        name = f"{_DISGUISED}{len(constants)}"
        constants[name] = _value_of_leaf(node)
        return _named_node(libsbml.AST_NAME, name)
    copy = _childless_copy(node)
    for child in children(node):
        copy.addChild(_disguised(child, constants))
    return copy


def _value_of_leaf(node: Any) -> Expression:
    if node.getType() == libsbml.AST_NAME_TIME:
        return symbol(TIME)
    exact = {libsbml.AST_CONSTANT_PI: math.pi, libsbml.AST_CONSTANT_E: math.e}
    return number(exact.get(node.getType(), node.getValue()))


def _childless_copy(node: Any) -> Any:
    """An operation that sbmlmath would get wrong is disguised as a call, which it passes through.

    It takes any condition that is a number or a call to be true, and gives `rem` the divisor's sign.
    """
    is_whole_division = node.getType() in (libsbml.AST_FUNCTION_QUOTIENT, libsbml.AST_FUNCTION_REM)
    if node.isLogical() or node.isRelational() or node.isPiecewise() or is_whole_division:
        return _named_node(libsbml.AST_FUNCTION, _DISGUISED + node.getName())
    if node.isName() or node.isUserFunction():
        return _named_node(node.getType(), node.getName())
    return libsbml.ASTNode(node.getType())


def _named_node(node_type: int, name: str) -> Any:
    node = libsbml.ASTNode(node_type)
    node.setName(name)
    return node


# From a foreign expression to a model's


class Rebuilder:
    """It rebuilds one formula, within one budget of steps for that and all the functions that it calls."""

    def __init__(self, call: Callable[[str, list[Expression]], Expression]) -> None:
        """`call` gives the value of a function that the user defined, from its name and its arguments."""
        self.call = call
        self.steps = 0

    def rebuild(self, foreign: Any, scope: Scope) -> Expression:
        """The foreign expression as a model's, with each name replaced by what `scope` has for it."""
        self.steps += 1
        if self.steps > MAX_STEPS:
            raise InputError(
                f"has over the limit of {MAX_STEPS:,} operations, with its functions. Split it up."
            )
        if foreign.is_Symbol:
            return _meaning(foreign.name, scope)
        if foreign.is_Number:
            return number(float(foreign))
        if foreign in (sympy.true, sympy.false):
            return number(1 if foreign else 0)

        operands = _operands(foreign)
        values = [self.rebuild(operand, scope) for operand in operands]
        operation = _operation(foreign)
        if operation is None:
            return self.call(foreign.func.__name__, values)
        if operation in _LOGIC:
            values = list(map(_as_condition, operands, values))
        result = _applied(operation, values)
        if size(result) > MAX_LENGTH:
            raise InputError(f"has over the limit of {MAX_LENGTH:,} terms, with its functions. Split it up.")
        if result.is_number and not result.is_Rational:  # such as log(2)
            return number(float(result))
        return result


def _meaning(name: str, scope: Scope) -> Expression:
    if name not in scope:
        require_known(name, [known for known in scope if not known.startswith(_DISGUISED)], "name")
    return scope[name]


def _operands(foreign: Any) -> list[Any]:
    if isinstance(foreign, sympy.Piecewise):  # whose arguments are pairs of a value and a condition
        return [part for pair in foreign.args for part in pair]
    return list(foreign.args)


def _operation(foreign: Any) -> str | None:
    """The name of the operation in this module's tables, or None if it calls a function of the user's."""
    if getattr(foreign, "is_Relational", False):
        return next(name for name, sign in _COMPARISONS.items() if sign == foreign.rel_op)
    name: str = foreign.func.__name__
    if name.startswith(_DISGUISED):
        name = name.removeprefix(_DISGUISED)
        # These have SymPy's capitals when they come from PEtab.
        return name.title() if name.title() in (*_LOGIC, "Piecewise") else name
    if isinstance(foreign, sympy.core.function.AppliedUndef):
        return None
    return name


def _as_condition(foreign: Any, value: Expression) -> Expression:
    """The value as 1 or 0, which a model's logic needs. In SBML any number but 0 is true."""
    if _operation(foreign) in (*_LOGIC, *_COMPARISONS):
        return value
    return _filled("a != 0", value)


def _applied(operation: str, values: list[Expression]) -> Expression:
    if operation in _JOINING:
        return _joined(operation, values)
    operands = {f"x{position}": value for position, value in enumerate(values)}
    if operation in _COMPARISONS and len(values) > 1:
        return parse(f" {_COMPARISONS[operation]} ".join(operands), operands)
    if operation in ("Min", "Max"):
        # The first operand is given twice, since SBML allows just one.
        return parse(f"{operation.lower()}(x0, {', '.join(operands)})", operands)
    if operation == "Xor":
        return _filled("mod(a, 2)", sympy.Add(*values))
    if operation == "Piecewise" and values:
        return _piecewise(values)
    if operation == "log" and len(values) == 2:
        return _filled("log(a) / log(b)", *values)
    if operation not in _TEMPLATES:
        raise InputError(f"uses {operation}, which is not supported. Write it with other functions.")
    return _filled(_TEMPLATES[operation], *values)


def _joined(operation: str, values: list[Expression]) -> Expression:
    template, value_with_none = _JOINING[operation]
    if not values:
        return sympy.Integer(value_with_none)
    result = values[0]
    for value in values[1:]:
        result = _filled(template, result, value)
    return result


def _piecewise(operands: list[Expression]) -> Expression:
    """The operands are values and their conditions in turn, and then perhaps a value for everywhere else."""
    pieces = list(zip(operands[::2], operands[1::2], strict=False))
    if len(operands) % 2:
        result = operands[-1]
    else:
        # Dividing by the last condition leaves its value where it holds, and nothing finite where none does.
        value, condition = pieces.pop()
        result = _filled("b / a", condition, value)
    for value, condition in reversed(pieces):
        result = _filled("if(a, b, c)", condition, value, result)
    return result


def _filled(template: str, *values: Expression) -> Expression:
    """The template's expression, with these values for a, b and c."""
    try:
        return parse(template, dict(zip("abc", values, strict=False)))
    except InputError as error:
        # The message quotes the template, which the user did not write.
        _, _, cause = str(error).partition(f"{template!r} ")
        raise InputError(cause) from None
