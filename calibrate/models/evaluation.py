"""Expressions worked out on arrays. A part that several share, such as a force of infection, is worked out once.

Values may be complex, because derivatives are taken by a complex step: f'(x) = Im f(x + ih) / h for a tiny h.
So an operation that jumps looks only at the real part, and a smooth one must carry the imaginary part along.
"""

import operator
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy

from calibrate.models.expressions import Expression
from calibrate.models.switches import AtMost, Below, Choice, floor, mod

Values = Mapping[str, Any]
Evaluator = Callable[[Values], list[Any]]
# An operation, and the positions of the earlier steps whose results it takes. With None, it takes the values.
Step = tuple[Callable[..., Any], list[int] | None]

MAX_CACHED = 8192  # evaluators. Set by hand, to bound the memory of a long-lived process.

_ON_ARRAYS: dict[Any, Callable[..., Any]] = {
    sympy.Add: lambda *terms: reduce(operator.add, terms),
    sympy.Mul: lambda *factors: reduce(operator.mul, factors),
    sympy.Min: lambda *values: reduce(np.minimum, values),
    sympy.Max: lambda *values: reduce(np.maximum, values),
    sympy.Pow: operator.pow,
    sympy.exp: np.exp,
    sympy.log: np.log,
    sympy.sin: np.sin,
    sympy.cos: np.cos,
    sympy.tanh: np.tanh,
    sympy.Abs: lambda value: value * np.sign(value.real),  # not np.abs, which would lose a complex step
    Below: lambda left, right: 1.0 * (left.real < right.real),
    AtMost: lambda left, right: 1.0 * (left.real <= right.real),
    Choice: lambda condition, then, otherwise: np.where(condition.real != 0, then, otherwise),
    floor: lambda value: np.floor(value.real),
    mod: lambda value, period: value - period * np.floor((value / period).real),
    # These appear in derivatives.
    sympy.sign: np.sign,
    sympy.Heaviside: np.heaviside,
}


def _as_array(value: Any) -> Any:
    """An array of double-precision floats, unless the value is complex."""
    array = np.asarray(value)
    is_precise = array.dtype.kind in "fc" and array.itemsize >= 8
    return array if is_precise else array.astype(float)


class _Program:
    """The steps that work out some expressions: one for each distinct part, after those of its operands."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._positions: dict[Expression, int] = {}

    def position_of(self, part: Expression) -> int:
        """The position of the step that works out this part. It is added if it is new."""
        if part not in self._positions:
            self.steps.append(self._step(part))
            self._positions[part] = len(self.steps) - 1
        return self._positions[part]

    def _step(self, part: Expression) -> Step:
        if part.is_Symbol:
            name = part.name
            return lambda values: _as_array(values[name]), None
        if part.is_number:
            constant = np.float64(float(part) if part.is_extended_real else np.nan)
            return lambda: constant, []
        if part.func in _ON_ARRAYS:
            operation = _ON_ARRAYS[part.func]
            operands = part.args
        else:  # such as cosh or tan, which SymPy may rewrite to
            operands = sorted(part.free_symbols, key=str)
            operation = sympy.lambdify(operands, part, "numpy", dummify=True)
        return operation, [self.position_of(operand) for operand in operands]


@lru_cache(maxsize=MAX_CACHED)
def evaluator(expressions: tuple[Expression, ...]) -> Evaluator:
    """A function from values by name to the value of each expression, broadcast over any arrays."""
    program = _Program()
    outputs = [program.position_of(expression) for expression in expressions]
    steps = program.steps

    def run(values: Values) -> list[Any]:
        results: list[Any] = []
        for operation, operands in steps:
            if operands is None:
                results.append(operation(values))
            else:
                results.append(operation(*[results[position] for position in operands]))
        return [results[position] for position in outputs]

    return run


# By identity: SymPy takes longer to hash or compare an expression than NumPy takes to work it out.
# Each entry holds on to its expression, so that no other object can take its id.
_evaluators_by_id: dict[int, tuple[Evaluator, Expression]] = {}


def evaluate(expression: Expression, values: Values) -> Any:
    """The value of an expression, from a number or an array for each name in it."""
    entry = _evaluators_by_id.get(id(expression))
    if entry is None:
        if len(_evaluators_by_id) > MAX_CACHED:
            _evaluators_by_id.clear()
        entry = (evaluator((expression,)), expression)
        _evaluators_by_id[id(expression)] = entry
    run, _ = entry
    return run(values)[0]


def evaluate_matrix(matrix: Expression, values: Values, shape: tuple[int, ...] = ()) -> Any:
    """The values of a SymPy matrix, as (..., row, column).

    The leading axes are those of its entries' values, broadcast with `shape`.
    """
    nonzero = matrix.todok()
    entries = evaluator(tuple(nonzero.values()))(values)
    batch_shape = np.broadcast_shapes(shape, *set(map(np.shape, entries)))
    result = np.zeros((*batch_shape, *matrix.shape))
    for (row, column), entry in zip(nonzero, entries, strict=True):
        result[..., row, column] = entry
    return result
