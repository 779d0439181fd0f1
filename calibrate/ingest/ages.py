"""Age groups, as tables label them."""

import re

import numpy as np

# The characters of a label that patterns are matched against. Set by hand, to bound the time that a long cell takes.
MAX_LABEL_LENGTH = 40

_AGE = re.compile(
    r"""
    (?:aged?s?|y|a)? [ _]*
    (?:
        (?P<under><=?|under|lt) [ _]* (?P<limit>\d{1,3})                    # <5
      | (?P<over>>=?|≥|over|ge) [ _]* (?P<floor>\d{1,3})                    # over 65
      | [\[(]? (?P<low>\d{1,3}) [ _]*
        (?:
            (?P<open>\+|plus|(?:and|or)[ _](?:over|older|above))            # 65+
          | (?:[-–_,]|to) [ _]* a? (?P<high>\d{1,3}) (?P<end>[)\]])?        # 5-14, or [5, 15)
        )
    )
    [ _]* (?:years?|yrs?|y)?
    """,
    re.VERBOSE,
)


def age_band(label: str) -> tuple[float, float] | None:
    """Return the first and last year of age that a label covers, or None if it is not an age band."""
    match = _AGE.fullmatch(label[:MAX_LABEL_LENGTH].strip().lower())
    if not match:
        return None
    if match["under"] == "<=":
        return 0, int(match["limit"])
    if match["under"]:
        return 0, int(match["limit"]) - 1
    if match["over"]:
        return int(match["floor"]), np.inf
    if match["open"]:
        return int(match["low"]), np.inf
    if match["end"] == ")":  # a half-open interval
        return int(match["low"]), int(match["high"]) - 1
    return int(match["low"]), int(match["high"])
