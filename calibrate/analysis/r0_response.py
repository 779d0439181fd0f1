"""How R0 responds to each parameter: elasticities, the value at which it crosses 1, and contours.

The elasticity of R0 in p, or normalised forward sensitivity index, is (p / R0) ∂R0/∂p = ∂ log R0 / ∂ log p.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy
from scipy.optimize.elementwise import find_root

from calibrate.analysis.batches import Values, batch_values
from calibrate.analysis.field import Field
from calibrate.analysis.formula import Formula
from calibrate.analysis.reproduction import r0_in_parts
from calibrate.common.arrays import Flags, Floats, Integers
from calibrate.models.expressions import symbol
from calibrate.models.model import Model
from calibrate.models.switches import ON_NUMBERS

# Elasticities. All of this module's constants are set by hand. A central difference is most accurate with a
# relative step near the cube root of the arithmetic's precision.
EXACT_DIGITS = 60
EXACT_STEP = "1e-20"  # as text, so that it is not first rounded to a float
EXACT_ZERO = 1e-30  # a smaller elasticity is rounding
STEP = 1e-5
DECIMALS = 9  # that are kept of an elasticity from floats

# Thresholds. R0 is first worked out at these multiples of a parameter's value, which are closest together near 1.
_NEAR_ZERO = np.concatenate([[0], np.geomspace(1e-12, 1e-2, 11)])
TRIAL_FACTORS = np.concatenate([_NEAR_ZERO, np.geomspace(0.03, 30, 20), np.geomspace(1e2, 1e9, 8)])
TRIAL_PROPORTIONS = np.concatenate([_NEAR_ZERO, np.linspace(0.04, 1, 28)])  # as many, for a proportion
SCALE_OF_ZERO = 1e-3  # what is multiplied, for a parameter that is zero
ROOT_TOLERANCE = 1e-12  # relative, in the parameter
MOST_ROOT_STEPS = 60
CROSSES_WITHIN = 1e-4  # how near to 1 R0 must be at a threshold

JUST_ABOVE_ONE = 1 + 1e-9
MIDDLE_TRIAL_STATE = 32  # any state with people in every compartment would do


@dataclass(frozen=True)
class Contour:
    """R0 over a grid of two parameters.

    Attributes:
        names: The parameters along x and y.
        x: The first one's values.
        y: The second one's values.
        r0: R0, with a row for each y and a column for each x.
        here: The model's own values of the two.
    """

    names: tuple[str, str]
    x: Floats
    y: Floats
    r0: Floats
    here: tuple[float, float]


class _Brackets(NamedTuple):
    """For each parameter and member, two trial values between which R0 passes 1."""

    lower: Floats
    upper: Floats
    exists: Flags


def proportions(model: Model) -> set[str]:
    """Return the parameters that cannot pass 1: their unit says so, or a flow would run backwards, as with 1 - p."""
    candidates = [name for name, parameter in model.parameters.items() if 0 <= parameter.value <= 1]
    state = Field(model, {}).trial_states()[MIDDLE_TRIAL_STATE]
    states = np.tile(state, (len(candidates), 1))

    def rates_at(level: float) -> Floats:
        """Return a row of rates for each candidate, in which it alone is set to this level."""
        values: dict[str, Floats] = {
            name: np.where(np.array(candidates) == name, level, model.values[name]) for name in candidates
        }
        return np.asarray(Field(model, values).rates(states))

    reverses_a_flow = np.asarray(((rates_at(1.0) >= 0) & (rates_at(JUST_ABOVE_ONE) < 0)).any(-1))
    return {
        name
        for name, reverses in zip(candidates, reverses_a_flow, strict=True)
        if reverses or model.parameters[name].unit == "share"
    }


def exact_elasticities(model: Model, formula: Formula) -> dict[str, float]:
    """Return the elasticities of R0's formula, to so many digits that one of 1e-9 is as accurate as one of 1."""
    arguments = [symbol(name) for name in model.values]
    r0 = sympy.lambdify(arguments, formula.expanded, [ON_NUMBERS, "mpmath"], dummify=True)

    def r0_with(changed: str, factor: Any) -> Any:
        scaled = (
            mpmath.mpf(value) * (factor if name == changed else 1) for name, value in model.values.items()
        )
        return r0(*scaled)

    elasticity = {}
    with mpmath.workdps(EXACT_DIGITS):
        step = mpmath.mpf(EXACT_STEP)
        for name in model.parameters:
            slope_in_log = (r0_with(name, 1 + step) - r0_with(name, 1 - step)) / (2 * step)
            elasticity[str(name)] = float(mpmath.chop(slope_in_log / r0_with(name, 1), EXACT_ZERO))
    return elasticity


def elasticities(model: Model, values: Values | None = None) -> dict[str, Floats]:
    """Return the elasticity of R0 in each parameter, by central differences, for each member of a batch."""
    given = batch_values(model, values)
    names = [str(name) for name in model.parameters]
    if not names:
        return {}
    # One batch holds every difference. Its axes are the direction, the parameter that is moved, and the member.
    directions = np.array([-1, 1])[:, None, None]
    moved = dict(values or {})
    for name, is_moved in zip(names, np.eye(len(names)), strict=True):
        moved[name] = given[name] * (1 + STEP * is_moved[:, None] * directions)
    lower, upper = r0_in_parts(model, moved)
    with np.errstate(all="ignore"):
        slopes = np.log(upper / lower) / (2 * STEP)
        rounded = np.round(slopes, DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
    return dict(zip(names, rounded, strict=True))


def thresholds(model: Model, names: Sequence[str], values: Values | None = None) -> dict[str, Floats]:
    """Return the nearest value of each parameter at which R0 is 1, with the others held. NaN where there is none."""
    if not names:
        return {}
    given = batch_values(model, values)
    current = np.array([given[name] for name in names])  # by parameter and member
    overridden = [name for name in values or {} if name in given]

    def r0_minus_one(trials: Floats, parameters: Integers, members: Integers) -> Floats:
        """Try each value for the parameter, and in the member, that has the same place in the other arrays."""
        trial_values = {name: given[name][members] for name in overridden}
        for row, name in enumerate(names):
            trial_values[name] = np.where(parameters == row, trials, current[row, members])
        return r0_in_parts(model, trial_values) - 1

    parameters, members = np.asarray(np.indices(current.shape))
    grid = _trial_values(model, names, current)
    lower, upper, exists = _nearest_brackets(grid, r0_minus_one(grid, parameters, members), current)
    crossings = np.full(current.shape, np.nan)
    if exists.any():
        root = find_root(
            r0_minus_one,
            (lower[exists], upper[exists]),
            args=(parameters[exists], members[exists]),
            tolerances={"xrtol": ROOT_TOLERANCE},
            maxiter=MOST_ROOT_STEPS,
        )
        # A jump in R0, where one equilibrium gives way to another, is not a crossing.
        crossings[exists] = np.where(np.abs(root.f_x) < CROSSES_WITHIN, root.x, np.nan)
    return dict(zip(map(str, names), crossings, strict=True))


def _trial_values(model: Model, names: Sequence[str], current: Floats) -> Floats:
    """Return the values at which to look for a crossing, by trial, parameter and member."""
    bounded = proportions(model)
    is_proportion = np.array([name in bounded for name in names])[:, None]
    multiples = TRIAL_FACTORS[:, None, None] * np.where(current == 0, SCALE_OF_ZERO, current)
    return np.where(is_proportion, TRIAL_PROPORTIONS[:, None, None], multiples)


def _nearest_brackets(grid: Floats, r0_minus_one: Floats, current: Floats) -> _Brackets:
    """Return the interval of the grid in which R0 - 1 changes sign that is fewest trials from the current value."""
    signs = np.sign(r0_minus_one)
    crosses = (signs[:-1] * signs[1:] <= 0) & (signs[:-1] != signs[1:])
    midpoints = np.arange(len(crosses))[:, None, None] + 0.5
    distance = np.abs(midpoints - np.abs(grid - current).argmin(0))
    nearest = np.where(crosses, distance, np.inf).argmin(0)[None]
    return _Brackets(
        lower=np.take_along_axis(grid, nearest, 0)[0],
        upper=np.take_along_axis(grid, nearest + 1, 0)[0],
        exists=crosses.any(0),
    )


def contour(model: Model, ranges: Mapping[str, tuple[float, float]], points: int = 61) -> Contour:
    """Return R0 over the two parameters in `ranges`, at this many points along each."""
    x_name, y_name = map(str, ranges)
    x = np.linspace(*ranges[x_name], points)
    y = np.linspace(*ranges[y_name], points)
    r0 = r0_in_parts(model, {x_name: x[None, :], y_name: y[:, None]})
    return Contour((x_name, y_name), x, y, r0, here=(model.values[x_name], model.values[y_name]))
