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
from calibrate.models.expressions import symbol
from calibrate.models.model import Model
from calibrate.solver.jumps import PIECE, in_pieces

LANES = 32  # parameter vectors in a block: several SIMD registers wide, and small enough for the L1 cache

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
    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    _print_Rational = _print_Half = _print_Float

    def _print_exp(self, call: Any) -> str:
        return f"{call.func.__name__}({self._print(call.args[0])})"

    _print_sin = _print_cos = _print_floor = _print_exp

    def _print_Below(self, call: Any) -> str:
        return f"(1.0 if {self._print(call.args[0])} {call.sign} {self._print(call.args[1])} else 0.0)"

    _print_AtMost = _print_Below

    def _print_Choice(self, call: Any) -> str:
        return "({1} if {0} != 0 else {2})".format(*map(self._print, call.args))

    def _print_Integer(self, number: Any) -> str:
        return str(number) if abs(number) < 2**31 else repr(float(number))


def kernel_source(model: Model) -> str:
    """Python source that holds positions and numbers, and none of the user's names.

    Where rates jump in time, a last parameter says which piece this is, and a last flow how long it lasts.
    """
    flows, waits = in_pieces(model)
    inputs = {symbol(name): ("y", row) for row, name in enumerate(model.compartments)}
    inputs |= {
        symbol(name): ("p", row) for row, name in enumerate([*model.values, *([PIECE] if waits else [])])
    }
    renamed = {old: symbol(f"{array}{row}") for old, (array, row) in inputs.items()}
    shared, parts = sympy.cse([each.xreplace(renamed) for each in (*flows, *waits)], order="none")
    rates = parts[: len(flows)]
    balance = model.balance({name: symbol(f"f{row}") for row, name in enumerate(model.flows)})
    code = _Printer().doprint
    lines = [f"{array}{row} = {array}[{row * LANES} + lane]" for array, row in inputs.values()]
    lines += [f"{name} = {code(value)}" for name, value in shared]
    lines += [f"f{row} = {code(rate)}" for row, rate in enumerate(rates)]
    lines += [f"flows[{row * LANES} + lane] = f{row}" for row in range(len(rates))]
    lines += [f"dy[{row * LANES} + lane] = {code(change)}" for row, change in enumerate(balance.values())]
    if waits:
        lines.append("soonest = 1e300")
        for wait in parts[len(flows) :]:
            lines += [f"wait = {code(wait)}", "soonest = wait if 0 < wait < soonest else soonest"]
        lines.append(f"flows[{len(rates) * LANES} + lane] = soonest")
    return _HEADER + "".join(f"        {line}\n" for line in lines)


@lru_cache(maxsize=64)
def compile_kernel(model: Model) -> Any:
    """The model's numba `cfunc`, from the disk cache if it is there."""
    source = kernel_source(model)
    with _loading:
        return _load(source)


@cache
def _load(source: str) -> Any:
    name = f"kernel_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    path = _store(source, writable_cache("kernels") / f"{name}.py")
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.rates


def _store(source: str, path: Path) -> Path:
    if not path.is_file() or path.read_bytes() != source.encode():
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(source.encode())
        draft.replace(path)
    return path


@intrinsic  # type: ignore[untyped-decorator]
def call_kernel(_: Any, address: Any, y: Any, p: Any, dy: Any, flows: Any) -> Any:
    """Call the kernel at `address` on four contiguous blocks. An address costs nothing to pass to numba."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pairs = zip(signature.args[1:], arguments[1:], strict=True)
        passed = [context.make_array(kind)(context, builder, array).data for kind, array in pairs]
        passed.append(context.get_constant(types.intp, LANES))
        function = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), passed)

    return types.void(address, y, p, dy, flows), emit
