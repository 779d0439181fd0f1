"""What the public functions take for each type, and what they say of the rest."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd
import pydantic
import pytest

from calibrate import InputError
from calibrate.common.arguments import checked


def passed_on(annotation, value):
    """Return what a checked function receives for this value."""

    @checked
    def function(argument: annotation):
        return argument

    return function(value)


@pytest.mark.parametrize(
    ("annotation", "value", "expected"),
    [
        (int, np.int64(3), 3),
        (int, 3.0, 3),
        (float, 3, 3),
        (float, np.float32(0.5), 0.5),
        (bool, np.True_, True),
        (date | str, np.datetime64("2021-03-01T12:00"), date(2021, 3, 1)),
        (date | str, "2021-03-01", "2021-03-01"),
        (str | Path, PurePath("results"), Path("results")),
        (str | Sequence[str], "beta", "beta"),
        (str | Sequence[str], iter(["beta"]), ["beta"]),
        (Mapping[str, float], pd.Series({"beta": 0.5}), {"beta": 0.5}),
        (Mapping[str, Sequence[int]], {"days": np.arange(2)}, {"days": [0, 1]}),
    ],
)
def test_another_librarys_form_of_a_type_becomes_that_type(annotation, value, expected):
    received = passed_on(annotation, value)
    assert (received, type(received)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("annotation", "value", "expected"),
    [
        (int, "3", "a whole number"),
        (int, 3.5, "a whole number"),
        (float | None, "3", "a number or None"),
        (float, np.datetime64("2021-03-01", "ns"), "a number"),
        (bool, "yes", "True or False"),
        (str, b"sir", "text"),
        (str | Path, "a\0b", "text or a path"),
        (Sequence[str], "beta", "a list in which each is text"),
        (Sequence[str], pd.DataFrame({"beta": [1]}), "a list in which each is text"),
        (tuple[float, float], (1, 2, 3), "a pair of numbers"),
        (Mapping[str, Any], pd.Series({"model": "sir"}), "a dictionary"),
        (Mapping[str, float], {1: 0.5}, "a dictionary in which each is a number"),
    ],
)
def test_nothing_else_is_coerced(annotation, value, expected):
    with pytest.raises(InputError, match=f"^function: argument should be {expected}, not "):
        passed_on(annotation, value)


@checked
def simulate(model: str, days: float = 180, *, step: float = 1):
    return pydantic.TypeAdapter(int).validate_python(model)


@pytest.mark.parametrize(
    ("args", "kwargs", "message"),
    [
        (["sir", "long"], {}, "days should be a number, not 'long'"),
        (["sir"], {"step": None}, "step should be a number, not None"),
        (["sir"], {"steps": 2}, "Did you mean 'step'"),
        ([], {}, "missing a required argument: 'model'"),
        (["sir", 1, 2], {}, "too many positional arguments"),
    ],
)
def test_a_bad_call_names_the_function_and_the_argument(args, kwargs, message):
    with pytest.raises(InputError, match=f"^simulate: .*{message}"):
        simulate(*args, **kwargs)


def test_a_fault_in_the_functions_own_work_is_not_blamed_on_an_argument():
    with pytest.raises(pydantic.ValidationError):
        simulate("sir")
