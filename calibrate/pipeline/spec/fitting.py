"""The `[fit]` table, and the methods of fitting."""

from enum import StrEnum
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from calibrate.common.errors import suggest
from calibrate.common.tomlfile import Table

DRAWS = 4000  # stored by default: four times the least effective sample size
MAX_DRAWS = 200_000


class Method(StrEnum):
    MCMC = "mcmc"
    LAPLACE = "laplace"
    MAXIMUM_LIKELIHOOD = "maximum_likelihood"
    EVALUATED = "evaluated"  # not a choice: what a run did if nothing was free

    @property
    def uses_priors(self) -> bool:
        return self in (Method.MCMC, Method.LAPLACE)


_CHOICES = (Method.MCMC, Method.LAPLACE, Method.MAXIMUM_LIKELIHOOD)
_ALSO_CALLED = dict.fromkeys(("mle", "ml", "maximum-likelihood"), Method.MAXIMUM_LIKELIHOOD)


def _chosen_method(given: Any) -> Method:
    name = _ALSO_CALLED.get(str(given), given)
    if name not in _CHOICES:
        raise ValueError(f"unknown value {given!r:.60}. {suggest(str(given), _CHOICES)}")
    return Method(name)


class Fitting(Table):
    method: Annotated[Method, BeforeValidator(_chosen_method)] = Method.MCMC
    starts: int = Field(8, ge=1, le=1000, strict=True)
    ensembles: int = Field(2, ge=2, le=64, strict=True)
    walkers: int | None = Field(None, ge=8, le=4096, strict=True)
    max_steps: int = Field(40_000, ge=8, strict=True)
    max_seconds: float = Field(600.0, gt=0, strict=True)
    min_ess: float = Field(1000.0, ge=1000, strict=True)
    draws: int = Field(DRAWS, ge=500, le=MAX_DRAWS, strict=True)
    profile: StrictBool = False
    guess: dict[str, float] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _enough_draws(cls, given: Any) -> Any:
        """Draws cannot be worth more than their number, so asking for more effective samples stores more."""
        min_ess = given.get("min_ess") if isinstance(given, dict) else None
        if isinstance(min_ess, int | float) and 2 * min_ess > DRAWS:
            return {"draws": int(min(2 * min_ess, MAX_DRAWS))} | given
        return given
