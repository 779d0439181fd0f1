"""Which of a pipeline's own parameters are used, and by what."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from calibrate.common.errors import InputError, suggest
from calibrate.common.names import Name
from calibrate.common.words import NAME
from calibrate.objective.prior_syntax import is_prior, read_prior
from calibrate.pipeline.spec import Observe, Spec, Vary
from calibrate.pipeline.symbols.declaring import START
from calibrate.pipeline.symbols.table import Number, Symbols


def with_idle_found(symbols: Symbols, spec: Spec, observed: Collection[Name]) -> Symbols:
    """With the pipeline's own parameters that only absent series use marked as idle."""
    of_present = [_texts_of_series(table) for name, table in spec.observe.items() if name in observed]
    of_absent = [_texts_of_series(table) for name, table in spec.observe.items() if name not in observed]
    needed = _mentioned([_texts_of_values(spec), of_present])
    return replace(symbols, idle=set(symbols.extras) & (_mentioned(of_absent) - needed))


def without_idle(symbols: Symbols) -> Symbols:
    """An idle number stays, since it costs the fit nothing."""
    return symbols.without(
        [name for name in symbols.idle if not isinstance(symbols.entries.get(name), Number)]
    )


def check_extras_are_used(symbols: Symbols, spec: Spec) -> None:
    """A name that nothing uses is probably a misspelling of one of the model's."""
    used = _mentioned(
        [
            _texts_of_values(spec),
            [_texts_of_series(table) for table in spec.observe.values()],
            [_texts_of_variation(table) for name, table in spec.vary.items() if name not in symbols.idle],
            list((spec.equilibrium or {}).values()),
        ]
    )
    for name in symbols.extras:
        if name not in used:
            raise InputError(
                f"parameters: '{name}' is not a parameter of the model, and nothing in the pipeline uses it. "
                + suggest(name, symbols.model.parameters)
            )


def _texts_of_values(spec: Spec) -> list[Any]:
    start = [START, spec.start_prior] if spec.start_prior else []
    derived = [table.expression for table in spec.derived.values()]
    return [*spec.parameters.values(), *spec.initial.values(), *start, *derived]


def _texts_of_series(table: Observe) -> list[Any]:
    delay = [table.delay.mean, table.delay.sd] if table.delay else []
    noise = [table.size, table.sd, table.outliers, table.sensitivity, table.specificity]
    return [table.flow, table.compartment, table.reported, *noise, *delay]


def _texts_of_variation(table: Vary) -> list[Any]:
    return [table.walk, *table.changes.keys(), *table.changes.values()]


def _mentioned(given: Iterable[Any]) -> set[str]:
    """The names in these expressions and priors, which may be in nested lists. Anything else has none."""
    names: set[str] = set()
    for each in given:
        if isinstance(each, list):
            names |= _mentioned(each)
        elif isinstance(each, str):
            names.update(_names_in_text(each))
    return names


def _names_in_text(text: str) -> list[str]:
    """A prior's family and keywords, such as `sigma=`, are not names."""
    if is_prior(text):
        with suppress(InputError):  # an absent series' prior is never declared, so it need not be readable
            _, arguments = read_prior(text, NAME.findall)
            return [name for names in arguments.values() for name in names]
    return NAME.findall(text)
