"""A model's values, as they are written on the command line."""

import math
from collections.abc import Iterable, Iterator

from calibrate.common.errors import InputError


def parse_values(settings: Iterable[str]) -> dict[str, float]:
    example = "beta=0.3"
    return {
        name: _numbers([text], place, example)[0] for name, text, place in _pairs("--set", settings, example)
    }


def parse_ranges(settings: Iterable[str]) -> dict[str, tuple[float, float]]:
    ranges, example = {}, "beta=0.1:0.5"
    for name, text, place in _pairs("--range", settings, example):
        low, _, high = text.partition(":")
        ends = _numbers([low, high], place, example)
        ranges[name] = ends[0], ends[1]
    return ranges


def parse_sweeps(settings: Iterable[str]) -> dict[str, list[float]]:
    from calibrate.analysis.simulation import MAX_SWEEP

    sweeps, example = {}, "beta=0.2,0.3,0.5 or, for 5 evenly spaced values, beta=0.1:0.5:5"
    for name, text, place in _pairs("--sweep", settings, example):
        if text.count(":") != 2:
            sweeps[name] = _numbers(text.split(","), place, example)
            continue
        low, high, count = _numbers(text.split(":"), place, example)
        if count % 1 or not 2 <= count <= MAX_SWEEP:
            raise InputError(f"{place} asks for {count:g} values. Give a whole number from 2 to {MAX_SWEEP}.")
        sweeps[name] = [float(f"{low + (high - low) * n / (count - 1):.14g}") for n in range(int(count))]
    return sweeps


def _pairs(option: str, settings: Iterable[str], example: str) -> Iterator[tuple[str, str, str]]:
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not name or not equals:
            raise InputError(f"{option} {setting!r:.80} has no name and value. Write it like {example}")
        yield name, text, f"{option} {setting!r:.80}"


def _numbers(texts: list[str], place: str, example: str) -> list[float]:
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{place} needs finite numbers. Write it like {example}")
    return numbers
