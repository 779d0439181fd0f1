"""A model's right-hand side as machine code, for a block of parameter vectors at once.

Only this small function depends on the model. The integrators call it by address, so they are compiled
once for all models, and nothing is compiled again when data, windows or priors change.
"""

import hashlib
import importlib.util
import os
import sys
import threading
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import sympy
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from sympy.printing.pycode import PythonCodePrinter

from calibrate._version import __version__
from calibrate.common.compiled import FAST_MATH
from calibrate.common.paths import writable_cache
from calibrate.models.expressions import Expression, symbol
from calibrate.models.model import Model
from calibrate.solver.jumps import PIECE, in_pieces

LANES = 32  # parameter vectors in a block: several SIMD registers wide, and small enough for the L1 cache

# The version is in the source so that a new release, whose `simd_math` may differ, compiles its own kernels.
_HEADER = f"""import math

from numba import cfunc, types
from numpy import floor

from calibrate.solver.simd_math import cos, exp, sin  # of {__version__}

block = types.CPointer(types.float64)


@cfunc(types.void(block, block, block, block, types.intp), cache=True, error_model="numpy",
       fastmath=set({sorted(FAST_MATH)}))
def rates(y, p, dy, flows, lanes):
    for lane in range(lanes):
"""
_loading = threading.Lock()


class _Printer(PythonCodePrinter):  # type: ignore[misc]
    """Prints an expression as Python that numba can vectorise. SymPy finds each method by a class's name."""

    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    _print_Rational = _print_Half = _print_Float

    def _print_exp(self, call: Any) -> str:
        """Print the bare name, which the header imports, in place of `math`'s function."""
        return f"{call.func.__name__}({self._print(call.args[0])})"

    _print_sin = _print_cos = _print_floor = _print_exp

    def _print_Below(self, call: Any) -> str:
        left, right = map(self._print, call.args)
        return f"(1.0 if {left} {call.sign} {right} else 0.0)"

    _print_AtMost = _print_Below

    def _print_Choice(self, call: Any) -> str:
        condition, then, otherwise = map(self._print, call.args)
        return f"({then} if {condition} != 0 else {otherwise})"

    def _print_Integer(self, number: Any) -> str:
        """Print a large integer as a float, since machine integers overflow."""
        return str(number) if abs(number) < 2**31 else repr(float(number))


def kernel_source(model: Model) -> str:
    """Return the kernel's Python source, which holds positions and numbers, and none of the user's names.

    Where rates jump in time, a last parameter says which piece this is, and a last flow how long it lasts.
    """
    rates, waits = in_pieces(model)
    parameters = list(model.values)
    if waits:
        parameters.append(PIECE)

    lines = []
    renamed = {}
    for array, names in (("y", model.compartments), ("p", parameters)):
        for row, name in enumerate(names):
            renamed[symbol(name)] = symbol(f"{array}{row}")
            lines.append(f"{array}{row} = {_element(array, row)}")

    expressions = [expression.xreplace(renamed) for expression in (*rates, *waits)]
    subexpressions, reduced = sympy.cse(expressions, order="none")
    code = _Printer().doprint
    lines += [f"{name} = {code(value)}" for name, value in subexpressions]
    lines += _flow_lines(model, reduced[: len(rates)])
    if waits:
        lines += _wait_lines(reduced[len(rates) :], row=len(rates))
    return _HEADER + "".join(f"        {line}\n" for line in lines)


def _element(array: str, row: int) -> str:
    """Return the source for the current lane of one row of a block, which the kernel sees as a flat pointer."""
    return f"{array}[{row * LANES} + lane]"


def _flow_lines(model: Model, rates: list[Expression]) -> list[str]:
    """Return the statements that store each flow, and each compartment's inflows less its outflows."""
    code = _Printer().doprint
    balance = model.balance({name: symbol(f"f{row}") for row, name in enumerate(model.flows)})
    lines = [f"f{row} = {code(rate)}" for row, rate in enumerate(rates)]
    lines += [f"{_element('flows', row)} = f{row}" for row in range(len(rates))]
    lines += [f"{_element('dy', row)} = {code(change)}" for row, change in enumerate(balance.values())]
    return lines


def _wait_lines(waits: list[Expression], row: int) -> list[str]:
    """Return the statements that store the shortest positive wait in this row of the flows."""
    code = _Printer().doprint
    lines = ["soonest = 1e300"]
    for wait in waits:
        lines.append(f"wait = {code(wait)}")
        lines.append("soonest = wait if 0 < wait < soonest else soonest")
    lines.append(f"{_element('flows', row)} = soonest")
    return lines


@lru_cache(maxsize=64)
def compile_kernel(model: Model) -> Any:
    """Return the model's numba `cfunc`, from the disk cache if it is there."""
    source = kernel_source(model)
    with _loading:
        return _load(source)


@cache
def _load(source: str) -> Any:
    """Import the source from a file named by its hash, since numba caches only what comes from a file."""
    name = f"kernel_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    path = _store(source, writable_cache("kernels") / f"{name}.py")
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    spec.loader.exec_module(module)
    return module.rates


def _store(source: str, path: Path) -> Path:
    """Write the file unless it is there already. It appears whole, since another process may be reading it."""
    if not path.is_file() or path.read_bytes() != source.encode():
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(source.encode())
        draft.replace(path)
    return path


@intrinsic  # type: ignore[untyped-decorator]
def call_kernel(_: Any, address: Any, y: Any, p: Any, dy: Any, flows: Any) -> Any:
    """Call the kernel at `address` on four contiguous blocks. An address costs nothing to pass to numba."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        """Write the LLVM call: the arrays' data pointers, and then the number of lanes."""
        pairs = zip(signature.args[1:], arguments[1:], strict=True)
        passed = [context.make_array(kind)(context, builder, array).data for kind, array in pairs]
        passed.append(context.get_constant(types.intp, LANES))
        function = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), passed)

    return types.void(address, y, p, dy, flows), emit
