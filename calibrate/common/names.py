"""The name of one group's compartment, parameter or series, such as `S[child,north]`."""

from collections.abc import Mapping, Sequence

CONDITION = "condition"  # a stratum of experiments, whose groups do not add up
MOST_ENTRIES = 6  # of a vector, that are shown


def cell_name(name: str, labels: Sequence[str]) -> str:
    return f"{name}[{','.join(labels)}]" if labels else name


def split_name(name: str) -> tuple[str, list[str]]:
    """`S[child, north]` is S, with its labels."""
    base, _, inside = name.partition("[")
    return base.strip(), [label.strip() for label in inside.removesuffix("]").split(",")] if inside else []


def base_name(name: str) -> str:
    return split_name(name)[0]


def labels_of(name: str) -> list[str]:
    return split_name(name)[1]


def suffixed(name: str, suffix: str) -> str:
    """`b[north]` and `_walk` give `b_walk[north]`."""
    return cell_name(base_name(name) + suffix, labels_of(name))


def by_vector(values: Mapping[str, float]) -> dict[str, str]:
    """A vector's entries under one name. Many are only counted."""
    vectors: dict[str, dict[str, str]] = {}
    for name, value in values.items():
        vectors.setdefault(base_name(name), {})[",".join(labels_of(name))] = f"{value:.10g}"
    shown = {}
    for name, entries in vectors.items():
        if len(set(entries.values())) == 1 and (len(entries) > 1 or "" in entries):
            shown[name] = next(iter(entries.values())) + (" in each group" if len(entries) > 1 else "")
        elif len(entries) > MOST_ENTRIES:
            shown[name] = f"{len(entries):,} values"
        else:
            shown[name] = ", ".join(f"{value} ({label})" for label, value in entries.items())
    return shown
