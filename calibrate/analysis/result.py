"""The result of an analysis."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from calibrate.analysis.formula import Formula
from calibrate.analysis.invariance import Bound, Positivity
from calibrate.analysis.r0_response import Contour
from calibrate.analysis.stability import Equilibrium
from calibrate.models.model import Model
from calibrate.models.notation import as_source, as_text, pretty_name

if TYPE_CHECKING:  # these load the solver, which a plain analysis does without
    from calibrate.analysis.attraction import Attraction
    from calibrate.analysis.sensitivity import Sensitivity


@dataclass(frozen=True, repr=False)
class Analysis:
    """What follows from a model's equations: R0, equilibria, stability and sensitivity. `analyze` returns it.

    For a run, R0 is the median over the draws, the other results are at the parameters' medians, and
    `posterior` has the credible intervals.

    Attributes:
        model: The model, with the values at which it was analysed.
        R0: The basic reproduction number: the spectral radius of the next-generation matrix at the
            disease-free equilibrium. None if it is undefined.
        why_undefined: The reason, if R0 is undefined.
        formula: R0 as a formula, with `expression` and `latex`. None if none was found.
        why_no_formula: The reason, if R0 is defined but has no formula.
        R_at_initial_state: The effective reproduction number in the model's initial state, or None.
        disease_free: The disease-free equilibrium, with its `state`, `stable` and `eigenvalues`. None if
            there is none.
        endemic: An endemic equilibrium, with the same members: a stable one if there is one. None if none was
            found.
        other_endemic: Any further endemic equilibria.
        positivity: Whether every compartment stays non-negative, as a `verdict` and a `text`.
        bounds: An upper bound on each population, such as the hosts and the vectors.
        elasticity: For each parameter, the percentage change in R0 for 1% more of it. Empty if R0 is zero or
            undefined.
        thresholds: For each parameter that was studied, the nearest value at which R0 is 1, with the others
            held. NaN where R0 does not cross 1.
        notes: Sentences on what qualifies these results.
        contour: R0 over a grid of two parameters, if `contour` was asked for.
        attraction: Where random starting states end up, if `starts` were asked for.
        sensitivity: PRCC and Sobol indices in a `table`, if `indices` were asked for.
        posterior: For a run, the medians and 95% credible intervals of `R0`, `R_at_initial_state`,
            `elasticity`, `thresholds`, `disease_free` and `endemic`. Otherwise None.

    Example:
        >>> analysis = calibrate.analyze("sir")
        >>> analysis.R0
        2.0
        >>> analysis.elasticity
        {'beta': 1.0, 'gamma': -1.0}
        >>> round(analysis.thresholds["beta"], 6)
        0.25
        >>> analysis.disease_free.stable
        False
    """

    model: Model
    R0: float | None
    why_undefined: str | None
    formula: Formula | None
    why_no_formula: str | None
    R_at_initial_state: float | None
    disease_free: Equilibrium | None
    endemic: Equilibrium | None
    other_endemic: tuple[Equilibrium, ...]
    positivity: Positivity
    bounds: tuple[Bound, ...]
    elasticity: dict[str, float]
    thresholds: dict[str, float]
    notes: tuple[str, ...]
    contour: Contour | None = None
    attraction: "Attraction | None" = None
    sensitivity: "Sensitivity | None" = None
    posterior: dict[str, Any] | None = None

    def __repr__(self) -> str:
        return f"Analysis({self.model.name!r}, R0={self.R0})"

    @property
    def equilibria(self) -> dict[str, Equilibrium]:
        """Every equilibrium that was found, by the name that a sentence would use.

        Example:
            >>> list(calibrate.analyze("sir").equilibria)
            ['the disease-free equilibrium']
        """
        named = {}
        if self.disease_free:
            named["the disease-free equilibrium"] = self.disease_free
        if self.endemic:
            named["the endemic equilibrium"] = self.endemic
        for number, equilibrium in enumerate(self.other_endemic, 2):
            named[f"endemic equilibrium {number}"] = equilibrium
        return named

    def to_dict(self) -> dict[str, Any]:
        """Return the results as nested dictionaries, with the keys that `calibrate analyze --json` prints.

        Returns:
            A key for each attribute, in which `model` is the model's name. `parameters` has its values, and
            `errata` says where its file departs from its source. A contour's grids stay NumPy arrays.

        Example:
            >>> results = calibrate.analyze("sir").to_dict()
            >>> results["formula"]["expression"]
            'beta / gamma'
            >>> results["disease_free"]["verdict"]
            'unstable'
        """
        return {
            "model": self.model.name,
            "parameters": {str(name): parameter.value for name, parameter in self.model.parameters.items()},
            "R0": self.R0,
            "why_undefined": self.why_undefined,
            "formula": _if_present(self.formula, _formula),
            "why_no_formula": self.why_no_formula,
            "R_at_initial_state": self.R_at_initial_state,
            "disease_free": _if_present(self.disease_free, _equilibrium),
            "endemic": _if_present(self.endemic, _equilibrium),
            "other_endemic": [_equilibrium(equilibrium) for equilibrium in self.other_endemic],
            "positivity": asdict(self.positivity),
            "bounds": [asdict(bound) for bound in self.bounds],
            "elasticity": self.elasticity,
            "thresholds": self.thresholds,
            "contour": _if_present(self.contour, asdict),
            "attraction": _if_present(self.attraction, _attraction),
            "sensitivity": _if_present(self.sensitivity, _sensitivity),
            "posterior": self.posterior,
            "notes": self.notes,
            "errata": self.model.errata,
        }


Part = TypeVar("Part")


def _if_present(part: Part | None, as_dict: Callable[[Part], dict[str, Any]]) -> dict[str, Any] | None:
    return None if part is None else as_dict(part)


def _formula(formula: Formula) -> dict[str, Any]:
    return {
        "text": as_text(formula.expression),
        "where": {pretty_name(name): as_text(value) for name, value in formula.where.items()},
        "latex": formula.latex,
        "expression": as_source(formula.expanded),
    }


def _equilibrium(equilibrium: Equilibrium) -> dict[str, Any]:
    return {
        "state": equilibrium.state,
        "stable": equilibrium.stable,
        "verdict": equilibrium.verdict,
        "max_real_eigenvalue": equilibrium.growth,
        "eigenvalues": [[value.real, value.imag] for value in equilibrium.eigenvalues],
        "neutral_directions": equilibrium.neutral,
        "routh_hurwitz": _if_present(equilibrium.routh_hurwitz, asdict),
    }


def _attraction(attraction: "Attraction") -> dict[str, Any]:
    return {
        "starts": attraction.starts,
        "days": attraction.days,
        "reached": attraction.reached,
        "text": attraction.text,
    }


def _sensitivity(sensitivity: "Sensitivity") -> dict[str, Any]:
    return {
        "samples": sensitivity.samples,
        "days": sensitivity.days,
        "ranges": sensitivity.ranges,
        "notes": sensitivity.notes,
        "indices": sensitivity.table.to_dict("records"),
    }
