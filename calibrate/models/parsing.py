"""Users' expressions: parsed against a whitelist into SymPy.

The text is never executed. Its names are swapped for placeholders first, so `lambda`, `I` and `gamma`
mean nothing to Python or SymPy. Python's parser then gives a syntax tree, and each node that is on the
whitelist becomes an expression.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import sympy

from calibrate.common.errors import InputError, located, suggest
from calibrate.common.names import OPTIONAL_LABELS, Name
from calibrate.common.words import DATE, NAME
from calibrate.models.expressions import Expression, symbol
from calibrate.models.indexed import ByGroup, cells_over, elementwise, mixed, picked, total
from calibrate.models.switches import AtMost, Below, Choice, floor, mod

Operation = Callable[..., Expression]

# All set by hand, so that no expression can exhaust the time, the memory or Python's stack.
MAX_LENGTH = 4000  # characters
MAX_DEPTH = 100  # operations, one inside another
MAX_EXPONENT = 100  # SymPy works out a power of whole numbers exactly, however many digits it has
MAX_CONSTANT = 1e300  # a round number a little below the largest float

# The whitelist. A condition is 1 where it holds and 0 elsewhere, so logic is arithmetic.
_BINARY_OPERATORS: dict[type, Operation] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: mod,
}
_UNARY_OPERATORS: dict[type, Operation] = {
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: lambda holds: 1 - holds,
}
_LOGICAL_OPERATORS: dict[type, Operation] = {ast.And: sympy.Mul, ast.Or: sympy.Max}
_COMPARISONS: dict[type, Operation] = {
    ast.Lt: Below,
    ast.LtE: AtMost,
    ast.Gt: lambda left, right: Below(right, left),
    ast.GtE: lambda left, right: AtMost(right, left),
    ast.Eq: lambda left, right: AtMost(left, right) * AtMost(right, left),
    ast.NotEq: lambda left, right: Below(left, right) + Below(right, left),
}
FUNCTIONS: dict[str, Operation] = {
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


class _Arity(NamedTuple):
    """How many arguments a function takes."""

    fewest: int
    most: float
    in_words: str


_ONE_ARGUMENT = _Arity(1, 1, "one argument")
_OTHER_ARITIES = {
    "min": _Arity(2, math.inf, "two or more arguments"),
    "max": _Arity(2, math.inf, "two or more arguments"),
    "mod": _Arity(2, 2, "two arguments"),
    "if": _Arity(3, 3, "three arguments: a condition, the value where it holds, and the value elsewhere"),
}

# These stand for @ and sum in a model as it is shown.
MIX = sympy.Function("mix")
_SUM = sympy.Function("sum")

_NAME_AND_GROUP = re.compile(NAME.pattern + OPTIONAL_LABELS)
_ALLOWED = f"Use numbers, names, + - * / ^, comparisons, brackets and {', '.join(FUNCTIONS)}."


class UnknownNameError(InputError):
    """An expression uses a name that means nothing. A caller may know why it is missing."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


def parse(text: str, scope: Mapping[str, Expression]) -> Expression:
    """The expression, with each name replaced by what `scope` has for it. It must not differ by group."""
    value = parse_by_group(text, scope)
    with located(_quoted(text)):
        _, expression = next(cells_over((), value))
    return expression


def parse_by_group(text: str, scope: Mapping[str, ByGroup], *, to_show: bool = False) -> ByGroup:
    """The expression, or one for each group if it uses a name that has a value for each.

    With `to_show`, `@`, `sum` and a name's group are kept as written, and are not worked out.
    """
    parser = _ParserForShowing(text, scope) if to_show else _Parser(text, scope)
    return parser.parse()


def _quoted(text: str) -> str:
    return f"the expression {text!r:.120}"


class _Parser:
    """It parses one text. A method's `depth` is that of the nodes that it builds, below the tree's root."""

    def __init__(self, text: str, scope: Mapping[str, ByGroup]) -> None:
        self.text = text
        self.scope = scope
        self.names: dict[str, Name] = {}  # by placeholder

    def parse(self) -> ByGroup:
        if len(self.text) > MAX_LENGTH:
            raise InputError(f"the expression is over the limit of {MAX_LENGTH} characters. Split it up.")
        date = DATE.search(self.text)
        if date:  # which would be read as a subtraction
            raise self._refusal(
                f"has the date {date[0]}, but only a pipeline of dated data knows when t is 0. "
                "Make it a parameter, and give that the date in the pipeline."
            )
        return self._build(self._syntax_tree(), depth=0)

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{_quoted(self.text)} {cause}")

    def _syntax_tree(self) -> ast.expr:
        source = self._with_placeholders().replace("^", "**")
        try:
            if "#" in source:  # Python would silently drop the rest
                raise SyntaxError
            return ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal(f"cannot be read. {_ALLOWED}") from None

    def _with_placeholders(self) -> str:
        """The text on one line, with `_0`, `_1` and so on in place of its names."""
        keywords = {"and", "or", "not"}
        if "else" in NAME.findall(self.text):  # otherwise `if` is the function
            keywords |= {"if", "else"}

        def replacement(match: re.Match[str]) -> str:
            word = match[0]
            if word in keywords and word not in self.scope:
                return word
            placeholder = f"_{len(self.names)}"
            self.names[placeholder] = Name(word)
            return placeholder

        return _NAME_AND_GROUP.sub(replacement, " ".join(self.text.split()))

    def _build(self, node: ast.expr, depth: int) -> ByGroup:
        if depth > MAX_DEPTH:
            raise self._refusal(f"is more than {MAX_DEPTH} operations deep. Split it up.")
        deeper = depth + 1
        match node:
            case ast.Constant(value=int() | float() as number):
                return self._number(number)
            case ast.Name(id=placeholder) if placeholder in self.names:
                return self._meaning(self.names[placeholder])
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _UNARY_OPERATORS:
                return self._apply(_UNARY_OPERATORS[type(sign)], [operand], deeper)
            case ast.BinOp():
                return self._binary_operation(node, deeper)
            case ast.Compare(ops=signs) if all(type(sign) in _COMPARISONS for sign in signs):
                return self._comparison(node, deeper)
            case ast.BoolOp(op=word, values=conditions):
                return self._apply(_LOGICAL_OPERATORS[type(word)], conditions, deeper)
            case ast.IfExp(test=condition, body=then, orelse=otherwise):
                return self._apply(Choice, [condition, then, otherwise], deeper)
            case ast.Call(func=ast.Name(id=placeholder), keywords=[]) if placeholder in self.names:
                return self._call(self.names[placeholder], node.args, deeper)
        raise self._not_arithmetic()

    def _not_arithmetic(self) -> InputError:
        return self._refusal(f"is not plain arithmetic. {_ALLOWED}")

    def _number(self, number: float) -> Expression:
        return self._finite(sympy.Integer(number) if isinstance(number, int) else sympy.Float(number))

    def _meaning(self, name: Name) -> ByGroup:
        if name in self.scope:
            return self.scope[name]
        if name.base in self.scope:
            return self._pick(self.scope[name.base], name.labels)
        if name == "pi":
            return sympy.pi
        cause = f"has the unknown name '{name.base}'. {suggest(name.base, self.scope)}"
        raise UnknownNameError(f"{_quoted(self.text)} {cause}", name.base)

    def _binary_operation(self, node: ast.BinOp, depth: int) -> ByGroup:
        if isinstance(node.op, ast.MatMult):
            return self._mix(self._build(node.left, depth), self._build(node.right, depth))
        if isinstance(node.op, ast.Pow):
            return self._apply(self._power, [node.left, node.right], depth)
        if type(node.op) in _BINARY_OPERATORS:
            return self._apply(_BINARY_OPERATORS[type(node.op)], [node.left, node.right], depth)
        raise self._not_arithmetic()

    def _power(self, base: Expression, exponent: Expression) -> Expression:
        if exponent.is_number and abs(exponent) > MAX_EXPONENT:
            raise self._refusal(f"has an exponent over the limit of {MAX_EXPONENT}.")
        return base**exponent

    def _comparison(self, node: ast.Compare, depth: int) -> ByGroup:
        """A chain such as a < b < c is the product of its links."""
        neighbours = pairwise([node.left, *node.comparators])
        links = [
            self._apply(_COMPARISONS[type(sign)], pair, depth)
            for sign, pair in zip(node.ops, neighbours, strict=True)
        ]
        return elementwise(sympy.Mul, *links)

    def _call(self, function: str, arguments: list[ast.expr], depth: int) -> ByGroup:
        if function == "sum" and arguments:
            summed, *strata = arguments
            return self._sum(self._build(summed, depth), [self._stratum(node) for node in strata])
        if function not in FUNCTIONS:
            raise self._refusal(f"calls '{function}', which is not allowed. {_ALLOWED}")
        arity = _OTHER_ARITIES.get(function, _ONE_ARGUMENT)
        if not arity.fewest <= len(arguments) <= arity.most:
            raise self._refusal(f"must give {function} {arity.in_words}.")
        return self._apply(FUNCTIONS[function], arguments, depth)

    def _stratum(self, node: ast.expr) -> str:
        """The name at this node. Anything else gives an empty name, which the sum refuses."""
        return self.names.get(node.id, "") if isinstance(node, ast.Name) else ""

    def _apply(self, operation: Operation, operands: Sequence[ast.expr], depth: int) -> ByGroup:
        """The result of the operation in each group, checked before anything is built on it."""
        values = [self._build(operand, depth) for operand in operands]
        return elementwise(lambda *cells: self._finite(operation(*cells)), *values)

    def _finite(self, value: Expression) -> Expression:
        """The value, unless it is undefined, or its constant factor is imaginary or too large for a float."""
        constant = value.as_coeff_Mul()[0] if value.free_symbols else value
        if value.has(sympy.zoo, sympy.nan) or not constant.is_real or abs(constant) > MAX_CONSTANT:
            raise self._refusal("has a part that is not a finite real number. Check its constants.")
        return value

    # The three operations across groups

    def _pick(self, value: ByGroup, labels: Sequence[str]) -> ByGroup:
        with located(_quoted(self.text)):
            return picked(value, labels)

    def _mix(self, matrix: ByGroup, vector: ByGroup) -> ByGroup:
        with located(_quoted(self.text)):
            return mixed(matrix, vector)

    def _sum(self, value: ByGroup, strata: Sequence[str]) -> ByGroup:
        with located(_quoted(self.text)):
            return total(value, strata)


class _ParserForShowing(_Parser):
    """It leaves the operations across groups as written. Each name in its scope is one symbol."""

    def _pick(self, value: Expression, labels: Sequence[str]) -> Expression:
        return symbol(Name.of(value.name, labels))

    def _mix(self, matrix: Expression, vector: Expression) -> Expression:
        return MIX(matrix, vector)

    def _sum(self, value: Expression, strata: Sequence[str]) -> Expression:
        return _SUM(value, *map(symbol, strata))
