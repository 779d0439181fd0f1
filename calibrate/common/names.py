"""The names of compartments, parameters, flows and series, which may be of one group: `S[child,north]`.

No other module splits or builds a bracketed name.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, TypeVar

Labels = tuple[str, ...]  # a group: its label in each stratum, such as ("child", "north")
Given = TypeVar("Given")
Value = TypeVar("Value")

CONDITION = "condition"  # a stratum of separate experiments, whose groups do not add up
MAX_ENTRIES_SHOWN = 6  # of a vector; a longer one is only counted


class Name(str):
    """A base, and the labels of a group if it has one.

    It is also its own text, so it serves as a key, a column's heading and a word in a message.

    >>> name = Name("S[child,north]")
    >>> name.base, name.labels
    ('S', ('child', 'north'))
    >>> Name.of("b", ["north"]).suffixed("_walk")
    'b_walk[north]'
    """

    @classmethod
    def of(cls, base: str, labels: Iterable[str]) -> "Name":
        """The name of `base` in one group. With no labels, it is `base` itself."""
        group = tuple(labels)
        return cls(f"{base}[{','.join(group)}]") if group else cls(base)

    @cached_property
    def base(self) -> "Name":
        return Name(self.partition("[")[0].strip())

    @cached_property
    def labels(self) -> Labels:
        inside = self.partition("[")[2]
        return parse_labels(inside.removesuffix("]")) if inside else ()

    def suffixed(self, suffix: str) -> "Name":
        """A name of the same group, with a longer base."""
        return Name.of(self.base + suffix, self.labels)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        """Let a file's schema parse its names as it is validated."""
        from pydantic_core import core_schema

        return core_schema.no_info_after_validator_function(cls, core_schema.str_schema())


# What may follow a name's base in an expression, as a regular expression.
OPTIONAL_LABELS = r"(?:\[[^][]*\])?"


def parse_labels(text: str) -> Labels:
    """A group as users write it, such as `child, north`."""
    return tuple(label.strip() for label in text.split(","))


def expand(
    table: Mapping[Any, Given], members: Callable[[Name, Given], Mapping[Name, Value]]
) -> dict[Name, Value]:
    """A value for each group, from a table whose keys may each stand for many.

    `members` gives the values of the groups that one key stands for. Keys with more labels are applied
    later, so `gamma[child]` overrides `gamma` in whichever order they are written.
    """
    values: dict[Name, Value] = {}
    for key in sorted(map(Name, table), key=lambda key: len(key.labels)):
        values.update(members(key, table[key]))
    return values


def by_vector(values: Mapping[Any, float]) -> dict[str, str]:
    """The values in words, with each vector's entries under its base."""
    vectors: dict[str, dict[Labels, str]] = {}
    for text, value in values.items():
        name = Name(text)
        vectors.setdefault(name.base, {})[name.labels] = f"{value:.10g}"
    return {base: _in_words(entries) for base, entries in vectors.items()}


def _in_words(entries: Mapping[Labels, str]) -> str:
    first = next(iter(entries.values()))
    if list(entries) == [()]:
        return first
    if len(entries) > 1 and set(entries.values()) == {first}:
        return f"{first} in each group"
    if len(entries) > MAX_ENTRIES_SHOWN:
        return f"{len(entries):,} values"
    return ", ".join(f"{value} ({','.join(labels)})" for labels, value in entries.items())
