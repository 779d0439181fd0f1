"""The one set of options with which numba compiles the package's loops."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from calibrate.common.paths import writable_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Not all of fastmath: NaN and infinity must survive, since they mark a failed solve.
FAST_MATH = {
    "contract",  # fuse a multiplication with an addition
    "arcp",  # multiply by a reciprocal, in place of dividing
    "nsz",  # ignore the sign of zero
}
_OPTIONS = {
    "error_model": "numpy",  # dividing by zero gives infinity, and raises nothing
    "fastmath": FAST_MATH,
    # Without numba's runtime a function cannot allocate, but it spends nothing on atomic reference counts.
    "_nrt": False,
    "no_cfunc_wrapper": True,  # there is less to compile without an entry point for C
}


def compiled(function: Function) -> Function:
    """Compile a function, free of the GIL so that threads can share the work, and cached on disk if possible."""
    # numba raises a RuntimeError if it can write neither beside the package nor in the user's home.
    with suppress(RuntimeError):
        return _jit(function, cache=True, nogil=True)
    with suppress(OSError, RuntimeError):
        numba.config.CACHE_DIR = str(writable_cache("numba"))
        return _jit(function, cache=True, nogil=True)
    return _jit(function, nogil=True)


def inlined(function: Function) -> Function:
    """Compile a function into its callers. The body of a hot loop vectorises only if it holds no call."""
    return _jit(function, forceinline=True, no_cpython_wrapper=True)


def _jit(function: Function, **options: bool) -> Function:
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))
