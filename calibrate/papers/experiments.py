"""The file that lists a paper's numerical experiments and printed figures. docs/papers.md explains its keys."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from calibrate.common.errors import InputError, suggest
from calibrate.common.tomlfile import Table, parse_toml, read_text, validate

PAPERS = Path(__file__).parent / "bundled"
PRINTED = re.compile(r"([<>]?) ?(-?\d+\.?\d*(?:e-?\d{1,2})?)")

Number = Annotated[float, Field(strict=True)]
Values = dict[str, Number]


class Setting(Table):
    preset: str | None = None
    set: Values = Field(default_factory=dict)
    days: int = Field(180, ge=1, le=36500, strict=True)


class Drawing(Setting):
    label: str
    about: str = ""
    kind: Literal["simulation", "starts", "elasticity", "prcc", "contour", "fit"] = "simulation"
    show: list[str] = Field(default_factory=list, max_length=24)
    sweep: dict[str, Annotated[list[Number], Field(min_length=1, max_length=50)]] = Field(
        default_factory=dict, max_length=1
    )
    cases: list[Values] = Field(default_factory=list, max_length=50)
    log: StrictBool = False
    ranges: dict[str, tuple[Number, Number]] = Field(default_factory=dict)
    pipelines: list[str] = Field(default_factory=list, max_length=8)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.sweep and self.cases:
            raise ValueError("has both `sweep` and `cases`. Keep one.")
        if self.kind == "contour" and (len(self.ranges) != 2 or any(a >= b for a, b in self.ranges.values())):
            raise ValueError("a contour needs two `ranges`, such as { beta = [0, 1], gamma = [0.1, 1] }.")
        if self.kind == "fit" and not self.pipelines:
            raise ValueError("a fit needs `pipelines`. Name one.")
        return self


class Check(Setting):
    where: str
    what: str
    printed: str | None = None
    formula: str | None = None
    compute: str
    over: Values | None = None
    reason: str = ""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.printed is None) == (self.formula is None):
            raise ValueError("needs either `printed` or `formula`. Give one.")
        if self.printed is not None and not PRINTED.fullmatch(self.printed):
            raise ValueError('`printed` should be a number or a bound in quotes, such as "1.428" or "< 1".')
        return self


class Paper(Table):
    model: str
    title: str
    about: str = ""
    figures: list[Drawing] = Field(default_factory=list, max_length=60)
    checks: list[Check] = Field(default_factory=list, max_length=200)


def bundled_papers() -> list[str]:
    return sorted(path.stem for path in PAPERS.glob("*.toml"))


def load_paper(reference: str | Path) -> tuple[Paper, Path]:
    """By its model's name, or from a file."""
    path = Path(reference).expanduser()
    if not path.is_file():
        if str(reference).lower() not in bundled_papers():
            raise InputError(
                f"there is no paper for '{reference}'. {suggest(str(reference), bundled_papers())}"
            )
        path = PAPERS / f"{str(reference).lower()}.toml"
    document = parse_toml(read_text(path), str(path))
    if "compartments" in document:
        raise InputError(
            f"{path}: is a model, not a file of experiments. For a model, use `calibrate analyze`."
        )
    return validate(Paper, document, str(path)), path
