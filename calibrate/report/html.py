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


def _subscripted(text: str) -> Markup:
    """ω_I with a real subscript. Longer names keep their underscores."""
    return Markup(re.sub(r"(?<!\w)(d?\w)_([^\W_]{1,2})(?!\w)", r"\1<sub>\2</sub>", str(escape(text))))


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
        "listed": words.listed,
        "subscripted": _subscripted,
        "png": lambda content: "data:image/png;base64," + base64.b64encode(content).decode(),
    }
    environment.globals["people"] = words.count
    environment.tests["finite"] = math.isfinite
    return environment


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(**context)
