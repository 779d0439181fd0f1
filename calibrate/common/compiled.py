"""The one set of options with which numba compiles the package's loops."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from calibrate.common.paths import writable_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Not all of fastmath: NaN and infinity must survive, since they mark a failed solve.
FAST_MATH = {"contract", "arcp", "nsz"}
# Without numba's runtime a function cannot allocate, but it spends nothing on atomic reference counts.
_OPTIONS = {"error_model": "numpy", "fastmath": FAST_MATH, "_nrt": False, "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Cached on disk, and free of the GIL so that threads can share the work."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # numba can write neither beside the package nor in the user's home
        pass
    with suppress(OSError, RuntimeError):
        numba.config.CACHE_DIR = str(writable_cache("numba"))
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """For the body of a hot loop, which vectorises only if it holds no call."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
