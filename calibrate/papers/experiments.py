"""The file that lists a paper's numerical experiments and printed figures. docs/papers.md explains its keys."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from calibrate.common.errors import InputError, suggest
from calibrate.common.tomlfile import Table, parse_toml, read_text, validate

PAPERS = Path(__file__).parent / "bundled"
# A number as a paper prints it, such as "1.428" or "7.05e11", or a bound such as "< 1".
PRINTED = re.compile(r"(?P<relation>[<>]?) ?(?P<number>-?\d+\.?\d*(?:e-?\d{1,2})?)")

# Limits on a file, set by hand so that a slip cannot ask for hours of work or an unreadable figure.
MAX_DAYS = 36_500
MAX_PANELS = 24
MAX_CURVES = 50
MAX_PIPELINES = 8
MAX_FIGURES = 60
MAX_CHECKS = 200

Number = Annotated[float, Field(strict=True)]
Values = dict[str, Number]  # of parameters, or of compartments at the start
SweptValues = Annotated[list[Number], Field(min_length=1, max_length=MAX_CURVES)]


class Setting(Table):
    """The values at which a check or a figure takes the model, and the days for which it is simulated."""

    preset: str | None = None
    set: Values = Field(default_factory=dict)
    days: int = Field(180, ge=1, le=MAX_DAYS, strict=True)


class Drawing(Setting):
    """One of the paper's figures, to be redrawn."""

    label: str
    about: str = ""
    kind: Literal["simulation", "starts", "elasticity", "prcc", "contour", "fit"] = "simulation"
    show: list[str] = Field(default_factory=list, max_length=MAX_PANELS)  # compartments or expressions
    sweep: dict[str, SweptValues] = Field(default_factory=dict, max_length=1)
    cases: list[Values] = Field(default_factory=list, max_length=MAX_CURVES)
    log: StrictBool = False
    ranges: dict[str, tuple[Number, Number]] = Field(default_factory=dict)  # the two axes of a contour
    pipelines: list[str] = Field(default_factory=list, max_length=MAX_PIPELINES)  # of a fit

    @model_validator(mode="after")
    def _require_the_keys_of_its_kind(self) -> Self:
        if self.sweep and self.cases:
            raise ValueError("has both `sweep` and `cases`. Keep one.")
        has_empty_range = any(low >= high for low, high in self.ranges.values())
        if self.kind == "contour" and (len(self.ranges) != 2 or has_empty_range):
            raise ValueError("a contour needs two `ranges`, such as { beta = [0, 1], gamma = [0.1, 1] }.")
        if self.kind == "fit" and not self.pipelines:
            raise ValueError("a fit needs `pipelines`. Name one.")
        return self


class Check(Setting):
    """A number, formula or claim that the paper prints, and how to compute the right value."""

    where: str  # in the paper
    what: str
    printed: str | None = None  # text, since its digits give its precision
    formula: str | None = None  # the paper's, in place of `printed`
    compute: str  # an expression for the right value
    over: Values | None = None  # divide that by its value with these changes
    reason: str = ""  # for a difference

    @model_validator(mode="after")
    def _require_one_claim(self) -> Self:
        if (self.printed is None) == (self.formula is None):
            raise ValueError("needs either `printed` or `formula`. Give one.")
        if self.printed is not None and not PRINTED.fullmatch(self.printed):
            raise ValueError('`printed` should be a number or a bound in quotes, such as "1.428" or "< 1".')
        return self


class Paper(Table):
    """A whole file of experiments."""

    model: str  # a bundled model's name, or a path relative to the file
    title: str
    about: str = ""
    figures: list[Drawing] = Field(default_factory=list, max_length=MAX_FIGURES)
    checks: list[Check] = Field(default_factory=list, max_length=MAX_CHECKS)


def bundled_papers() -> list[str]:
    """Return the names of the published models that have a file of experiments."""
    return sorted(path.stem for path in PAPERS.glob("*.toml"))


def load_paper(reference: str | Path) -> tuple[Paper, Path]:
    """Read a file of experiments, given its path or its model's name. Return it with its path."""
    path = _paper_path(reference)
    document = parse_toml(read_text(path), str(path))
    if "compartments" in document:
        raise InputError(
            f"{path}: is a model, not a file of experiments. For a model, use `calibrate analyze`."
        )
    return validate(Paper, document, str(path)), path


def _paper_path(reference: str | Path) -> Path:
    """Return the file of that path if there is one, and otherwise the bundled file of that name."""
    path = Path(reference).expanduser()
    if path.is_file():
        return path
    name = str(reference).lower()
    if name not in bundled_papers():
        raise InputError(f"there is no paper for '{reference}'. {suggest(str(reference), bundled_papers())}")
    return PAPERS / f"{name}.toml"
