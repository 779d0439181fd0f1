"""Self-contained pages. Templates escape everything that they are given."""

import base64
import math
import re
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from calibrate.common import clock, words
from calibrate.common.names import by_vector

# One letter, or its differential as in dS, then an underscore and one or two characters.
_NAME_WITH_SUBSCRIPT = re.compile(r"(?<!\w)(d?\w)_([^\W_]{1,2})(?!\w)")


def render(template: str, **context: Any) -> str:
    """Fill in a file of templates/. A variable that it uses and is not given is an error."""
    return _environment().get_template(template).render(**context)


def _subscripted(text: str) -> Markup:
    """Escape the text, and give names such as ω_I a real subscript. Longer names keep their underscores."""
    escaped = str(escape(text))
    return Markup(_NAME_WITH_SUBSCRIPT.sub(r"\1<sub>\2</sub>", escaped))


def _png_address(content: bytes) -> str:
    """Return an address that holds the image itself, so that a page needs no other file."""
    return "data:image/png;base64," + base64.b64encode(content).decode()


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("calibrate.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": words.number,
        "people": words.count,
        "with_commas": "{:,}".format,
        "percent": words.percent,
        "chance": words.chance,
        "day": clock.day,
        "on": clock.on,
        "per": words.per,
        "by_vector": by_vector,
        "dates": clock.dates,
        "median": words.median,
        "span": words.span,
        "without_folders": words.without_folders,
        "capitalised": words.capitalised,
        "listed": words.listed,
        "subscripted": _subscripted,
        "png": _png_address,
    }
    environment.globals["people"] = words.count  # to pass to a filter, as in `row | span(people)`
    environment.tests["finite"] = math.isfinite
    return environment
