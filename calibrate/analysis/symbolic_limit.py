"""A limit on symbolic work, which SymPy does not have and signals cannot give on every system."""

import inspect
import sys
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

Result = TypeVar("Result")
MAX_CALLS = 1_500_000  # set by hand, to take a second or two


class _Exhausted(BaseException):
    """The limit has been reached. This is not an Exception, which SymPy would catch in places."""


def within_limit(work: Callable[[], Result], calls: int = MAX_CALLS) -> Result | None:
    """Return the result of `work`, or None if it needs more function calls than this.

    Calls are counted, and not seconds, so that the result does not depend on the machine's load.
    """
    calls_left = calls

    def count_call(frame: FrameType, _event: str, _argument: Any) -> None:
        nonlocal calls_left
        calls_left -= 1
        # Python ignores an exception in a generator that is being closed, and would then stop counting.
        if calls_left < 0 and not frame.f_code.co_flags & inspect.CO_GENERATOR:
            raise _Exhausted

    previous_tracer = sys.gettrace()
    sys.settrace(count_call)
    try:
        return work()
    except (_Exhausted, RecursionError):
        return None
    finally:
        sys.settrace(previous_tracer)
