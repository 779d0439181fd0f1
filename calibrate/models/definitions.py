"""A model file's `[define]` table: named expressions, which may use each other in any order."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from calibrate.common.errors import InputError, located
from calibrate.common.names import Name
from calibrate.common.words import NAME
from calibrate.models.indexed import ByGroup, axes_of, elementwise
from calibrate.models.parsing import parse_by_group
from calibrate.models.vocabulary import Vocabulary

# In one definition, with the others put in. Set by hand: if each of a chain uses the last twice, a short file
# doubles in size at every line.
MAX_EXPANDED_NAMES = 20_000

_ACROSS_GROUPS = re.compile(r"@|\bsum\b")


@dataclass(frozen=True)
class Definitions:
    """Each is kept in two forms: as written, for showing and export, and expanded, for computing."""

    written: Mapping[Name, ByGroup]  # in which other definitions are symbols
    expanded: Mapping[Name, ByGroup]  # in stages, compartments and parameters alone
    # The whole scope for parsing a rate in each form.
    written_scope: Mapping[str, ByGroup]
    expanded_scope: Mapping[str, ByGroup]


def read_definitions(texts: Mapping[Name, str], vocabulary: Vocabulary) -> Definitions:
    """The definitions of these texts, in the order in which they are given."""
    substituted = _substituted(texts, vocabulary)
    written_scope = dict(vocabulary.scope)
    expanded_scope = dict(vocabulary.scope)
    expanded = {}
    for name, value in substituted.items():
        written_scope[name] = vocabulary.groups.symbols(name, axes_of(value))
        expanded_scope[name] = value
        expanded[name] = elementwise(lambda cell: cell.xreplace(vocabulary.stage_sums), value)
    written = {name: _parse(name, text, written_scope) for name, text in texts.items()}
    return Definitions(written, expanded, written_scope, expanded_scope)


def _substituted(texts: Mapping[Name, str], vocabulary: Vocabulary) -> dict[Name, ByGroup]:
    """Each definition with the others put in. A compartment with stages is still one symbol."""
    scope = dict(vocabulary.scope)
    sizes: dict[str, int] = {}
    for name in _in_order_of_use(texts):
        text = texts[name]
        sizes[name] = _expanded_size(text, sizes, vocabulary.groups.count)
        if sizes[name] > MAX_EXPANDED_NAMES:
            raise InputError(f"define.{name}: expands to over {MAX_EXPANDED_NAMES:,} terms. Simplify it.")
        # Parsed with the others' values, not substituted afterwards, so the parser's limits hold for the whole.
        scope[name] = _parse(name, text, scope)
    return {name: scope[name] for name in texts}


def _in_order_of_use(texts: Mapping[Name, str]) -> list[Name]:
    """The names, each after those that its text uses."""
    needs = {name: [word for word in NAME.findall(text) if word in texts] for name, text in texts.items()}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = " -> ".join(error.args[1])
        raise InputError(f"define: {circle} is circular. Break the circle.") from None


def _expanded_size(text: str, sizes: Mapping[str, int], group_count: int) -> int:
    """Roughly how many names the text will hold once it is expanded, given the sizes of those that it uses."""
    size = sum(sizes.get(word, 1) for word in NAME.findall(text))
    if _ACROSS_GROUPS.search(text):
        return size * group_count
    return size


def _parse(name: Name, text: str, scope: Mapping[str, ByGroup]) -> ByGroup:
    with located(f"define.{name}"):
        return parse_by_group(text, scope)
