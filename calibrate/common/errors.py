"""The errors that users see, each with its exit status."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class CalibrateError(Exception):
    """A fault that one plain message explains, so the command prints no traceback."""

    exit_status = 1


class InputError(CalibrateError, ValueError):
    """Bad input. The message names the file, the place and the remedy."""

    exit_status = 2


class BusyError(CalibrateError):
    """Another process is updating the same pipeline."""

    exit_status = 4


def suggest(name: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest valid one, or else the valid ones."""
    valid = list(dict.fromkeys(choices))
    folded = {choice.casefold(): choice for choice in valid}
    if nearest := get_close_matches(name[:200].casefold(), folded, n=1):
        return f"Did you mean '{folded[nearest[0]]}'?"
    if not valid:
        return "There are none to choose from."
    more = f" and {len(valid) - 20} more" if len(valid) > 20 else ""
    return f"Choose from: {', '.join(valid[:20])}{more}."


def require_known(name: str, choices: Iterable[str], what: str) -> None:
    valid = list(choices)
    if name not in valid:
        raise InputError(f"unknown {what} '{name}'. {suggest(name, valid)}")


def require_between(name: str, value: float, lowest: float, highest: float) -> None:
    if not lowest <= value <= highest:
        raise InputError(f"{name} is {value}. Give a number from {lowest:,} to {highest:,}.")


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the place in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
