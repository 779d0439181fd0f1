"""The errors that users see, each with its exit status."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

MAX_CHOICES_SHOWN = 20  # Set by hand, to keep a message to a few lines.
MAX_CHARACTERS_COMPARED = 200  # Set by hand: longer than any real name, and difflib is slow on long text.


class CalibrateError(Exception):
    """A fault that one plain message explains, so the command prints no traceback."""

    exit_status = 1


class InputError(CalibrateError, ValueError):
    """Bad input: an argument, a model, a pipeline or a data file.

    The message names the file, the place in it and the remedy. This is also a `ValueError`.

    Attributes:
        exit_status: The status with which the command ends after such an error, which is 2.

    Example:
        >>> try:
        ...     calibrate.simulate("sir", days="30")
        ... except calibrate.InputError as error:
        ...     print(error)
        simulate: days should be a number, not '30'.
    """

    exit_status = 2


class BusyError(CalibrateError):
    """Another process is updating the same pipeline."""

    exit_status = 4


def suggest(name: str, choices: Iterable[str]) -> str:
    """Return the remedy for an unknown name: the nearest valid one, or else the valid ones."""
    valid = list(dict.fromkeys(choices))
    if not valid:
        return "There are none to choose from."

    by_folded_case = {choice.casefold(): choice for choice in valid}
    nearest = get_close_matches(name[:MAX_CHARACTERS_COMPARED].casefold(), by_folded_case, n=1)
    if nearest:
        return f"Did you mean '{by_folded_case[nearest[0]]}'?"

    shown = ", ".join(valid[:MAX_CHOICES_SHOWN])
    if len(valid) > MAX_CHOICES_SHOWN:
        shown += f" and {len(valid) - MAX_CHOICES_SHOWN} more"
    return f"Choose from: {shown}."


def require_known(name: str, choices: Iterable[str], what: str) -> None:
    """Refuse a name that is not among the choices. `what` is its kind, such as "parameter"."""
    valid = list(choices)
    if name not in valid:
        raise InputError(f"unknown {what} '{name}'. {suggest(name, valid)}")


def require_between(name: str, value: float, lowest: float, highest: float) -> None:
    """Refuse NaN, and a value outside the range. Both ends are allowed."""
    if not lowest <= value <= highest:
        raise InputError(f"{name} is {value}. Give a number from {lowest:,} to {highest:,}.")


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the place in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
