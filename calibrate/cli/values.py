"""A model's values, as they are written on the command line."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from calibrate.common.errors import InputError


@dataclass(frozen=True)
class _Assignment:
    """One `NAME=TEXT` argument."""

    name: str
    text: str
    place: str  # the flag and its argument, for messages
    example: str  # of how it should be written

    @classmethod
    def parse(cls, flag: str, argument: str, example: str) -> Self:
        place = f"{flag} {argument!r:.80}"
        name, equals, text = argument.partition("=")
        if not name.strip() or not equals:
            raise InputError(f"{place} has no name and value. Write it like {example}")
        return cls(name.strip(), text.strip(), place, example)

    def number(self, part: str) -> float:
        """Return a part of the text as a finite number."""
        try:
            number = float(part)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"{self.place} needs finite numbers. Write it like {self.example}")
        return number


def parse_values(arguments: Iterable[str]) -> dict[str, float]:
    """Read the arguments of `--set NAME=VALUE`."""
    values = {}
    for argument in arguments:
        assignment = _Assignment.parse("--set", argument, "beta=0.3")
        values[assignment.name] = assignment.number(assignment.text)
    return values


def parse_ranges(arguments: Iterable[str]) -> dict[str, tuple[float, float]]:
    """Read the arguments of `--range NAME=LOW:HIGH`."""
    ranges = {}
    for argument in arguments:
        assignment = _Assignment.parse("--range", argument, "beta=0.1:0.5")
        low, _, high = assignment.text.partition(":")
        ranges[assignment.name] = (assignment.number(low), assignment.number(high))
    return ranges


def parse_sweeps(arguments: Iterable[str]) -> dict[str, list[float]]:
    """Read the arguments of `--sweep NAME=A,B,C` and `--sweep NAME=LOW:HIGH:COUNT`."""
    example = "beta=0.2,0.3,0.5 or, for 5 evenly spaced values, beta=0.1:0.5:5"
    sweeps = {}
    for argument in arguments:
        assignment = _Assignment.parse("--sweep", argument, example)
        if assignment.text.count(":") == 2:
            sweeps[assignment.name] = _evenly_spaced(assignment)
        else:
            sweeps[assignment.name] = [assignment.number(part) for part in assignment.text.split(",")]
    return sweeps


def _evenly_spaced(assignment: _Assignment) -> list[float]:
    from calibrate.analysis.simulation import MAX_SWEEP

    low, high, count = map(assignment.number, assignment.text.split(":"))
    if not count.is_integer() or not 2 <= count <= MAX_SWEEP:
        raise InputError(
            f"{assignment.place} asks for {count:g} values. Give a whole number from 2 to {MAX_SWEEP}."
        )
    values = [low + (high - low) * step / (count - 1) for step in range(int(count))]
    return [float(f"{value:.14g}") for value in values]  # so that 0.1 + 0.2 is shown as 0.3
