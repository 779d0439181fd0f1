"""What a run says of which parameters the data determine, from its summary."""

import math
from collections import Counter
from collections.abc import Iterator

from calibrate.common.names import Name
from calibrate.common.words import listed, number, percent
from calibrate.estimates.results import Tie
from calibrate.runs.summary import Summary

MAX_ENTRIES_NAMED = 2  # of a vector whose entries all have the same verdict
# Set by hand. A wider range on the log scale is too lopsided to be written as plus or minus a percentage.
MAX_SYMMETRIC_SPREAD = 0.3


def identifiability_sentences(summary: Summary) -> Iterator[str]:
    """Yield what is identifiable, wholly or in part, and then what is not."""
    identifiable = _parameters_judged("yes", summary)
    partly = _parameters_judged("partly", summary)
    unidentifiable = _parameters_judged("no", summary)

    sentences = []
    if identifiable:
        sentences.append(f"{_with_verb(identifiable)} identifiable from these data.")
    if partly:
        sentences.append(f"{_with_verb(partly)} identifiable only in combination with other parameters.")
    if sentences:
        yield " ".join(sentences)

    if unidentifiable:
        sentence = f"{_with_verb(unidentifiable)} not identifiable from these data"
        if summary.method.uses_priors:
            interval = "its interval" if len(unidentifiable) == 1 else "each interval"
            sentence += f": {interval} is at least half as wide as the prior's"
        yield f"{sentence}."


def _parameters_judged(verdict: str, summary: Summary) -> list[str]:
    """Return the parameters with this verdict. A long vector is named once if all its entries have it."""
    names = [name for name, row in summary.named.items() if row.identification == verdict]
    entries_judged = Counter(name.base for name in names)
    entries_in_all = Counter(name.base for name in summary.named)

    def written(name: Name) -> str:
        entries = entries_judged[name.base]
        if entries > MAX_ENTRIES_NAMED and entries == entries_in_all[name.base]:
            return f"{name.base} (every entry)"
        return name

    return list(dict.fromkeys(map(written, names)))


def _with_verb(names: list[str]) -> str:
    verb = "is" if len(names) == 1 else "are"
    return f"{listed(names)} {verb}"


def is_inseparable(tie: Tie, summary: Summary) -> bool:
    """Return whether any of the tied parameters is not identifiable on its own."""
    return not all(summary.parameters[name].identified for name in tie.exponents)


def describe_tie(tie: Tie, summary: Summary) -> str:
    """Return a sentence that names the product of powers that the data determine, and how closely."""
    names = listed(tie.exponents)
    product = " × ".join(_power(name, exponent) for name, exponent in tie.exponents.items())
    spread = 2 * tie.relative_sd  # about 95% of the product's logarithm is within this of its mean
    if spread < MAX_SYMMETRIC_SPREAD:
        precision = f"about ±{percent(spread)}"
    else:
        precision = f"a factor of {number(math.exp(spread), 2)}"
    if is_inseparable(tie, summary):
        return f"{names} are not separately identifiable: the data determine {product} to {precision}."
    return f"{names} are correlated: {product} is determined better than any one, to {precision}."


def _power(name: str, exponent: float) -> str:
    rounded = f"{exponent:.2g}"
    return name if rounded == "1" else f"{name}^{rounded}"
