"""How R0 answers to each parameter: elasticities, the value at which it crosses 1, and contours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy
from scipy.optimize.elementwise import find_root

from calibrate.analysis.disease_free import batch_values
from calibrate.analysis.field import Field
from calibrate.analysis.formula import Formula
from calibrate.analysis.reproduction import r0_in_parts
from calibrate.common.arrays import Floats, Integers
from calibrate.models.expressions import symbol
from calibrate.models.model import Model
from calibrate.models.switches import ON_NUMBERS

_FACTORS = np.concatenate(
    [[0], np.geomspace(1e-12, 1e-2, 11), np.geomspace(0.03, 30, 20), np.geomspace(1e2, 1e9, 8)]
)
_SHARES = np.concatenate([[0], np.geomspace(1e-12, 1e-2, 11), np.linspace(0.04, 1, 28)])


@dataclass(frozen=True)
class Contour:
    names: tuple[str, str]
    x: Floats
    y: Floats
    r0: Floats  # y, x
    here: tuple[float, float]


def shares(model: Model) -> set[str]:
    """The parameters that cannot pass 1: their unit says so, or a flow would run backwards, as with 1 - p."""
    names = [name for name, each in model.parameters.items() if 0 <= each.value <= 1]
    state = np.tile(Field(model, {}).trial_states()[32], (len(names), 1))

    def rates_at(level: float) -> Floats:
        moved = {name: np.where(np.array(names) == name, level, model.values[name]) for name in names}
        return np.asarray(Field(model, moved).rates(state))

    reverses = np.asarray(((rates_at(1.0) >= 0) & (rates_at(1 + 1e-9) < 0)).any(-1))
    return {
        name
        for name, flag in zip(names, reverses, strict=True)
        if flag or model.parameters[name].unit == "share"
    }


def exact_elasticities(model: Model, formula: Formula) -> dict[str, float]:
    """From the formula in 60-digit arithmetic, so that an elasticity of 1e-9 is as accurate as one of 1."""
    names = list(model.values)
    r0 = sympy.lambdify(list(map(symbol, names)), formula.expanded, [ON_NUMBERS, "mpmath"], dummify=True)
    with mpmath.workdps(60):
        step = mpmath.mpf("1e-20")

        def moved(name: str, factor: Any) -> Any:
            return r0(
                *(mpmath.mpf(value) * (factor if key == name else 1) for key, value in model.values.items())
            )

        slopes = {
            name: (moved(name, 1 + step) - moved(name, 1 - step)) / (2 * step) for name in model.parameters
        }
        return {name: float(mpmath.chop(slope / moved(name, 1), 1e-30)) for name, slope in slopes.items()}


def elasticities(model: Model, values: Mapping[str, Any] | None = None) -> dict[str, Floats]:
    """The percentage change in R0 for 1% more of each parameter, by differences, for each member of a batch."""
    given, names, step = batch_values(model, values), list(model.parameters), 1e-5
    factors = 1 + step * np.eye(len(names))[:, None, :, None] * np.array([-1, 1])[:, None, None]
    moved = {name: given[name] * factors[row] for row, name in enumerate(names)}
    lower, upper = r0_in_parts(model, {**(values or {}), **moved}) if names else np.zeros((2, 0))
    with np.errstate(all="ignore"):
        return dict(zip(names, np.round(np.log(upper / lower) / (2 * step), 9) + 0.0, strict=True))


def thresholds(
    model: Model, names: Sequence[str], values: Mapping[str, Any] | None = None
) -> dict[str, Floats]:
    """The nearest value of each parameter at which R0 is 1, with the others held. NaN where there is none."""
    if not names:
        return {}
    given, bounded = batch_values(model, values), shares(model)
    own = np.array([given[name] for name in names])  # parameter, member
    is_share = np.array([name in bounded for name in names])[:, None]

    def excess(trials: Floats, rows: Integers, members: Integers) -> Floats:
        held = {name: given[name][members] for name in values or () if name in given}
        moved = {name: np.where(rows == row, trials, own[row, members]) for row, name in enumerate(names)}
        return r0_in_parts(model, held | moved) - 1

    places = np.indices(own.shape)
    scaled = _FACTORS[:, None, None] * np.where(own == 0, 1e-3, own)
    grid = np.where(is_share, _SHARES[:, None, None], scaled)
    signs = np.sign(excess(grid, *places))
    crosses = (signs[:-1] * signs[1:] <= 0) & (signs[:-1] != signs[1:])
    position = np.abs(grid - own).argmin(0)
    distance = np.abs(np.arange(len(crosses))[:, None, None] + 0.5 - position)
    nearest = np.where(crosses, distance, np.inf).argmin(0)[None]
    found, some = np.full(own.shape, np.nan), crosses.any(0)
    if some.any():
        bracket = tuple(np.take_along_axis(each, nearest, 0)[0][some] for each in (grid[:-1], grid[1:]))
        root = find_root(
            excess, bracket, args=tuple(places[:, some]), tolerances={"xrtol": 1e-12}, maxiter=60
        )
        # A jump in R0, where one equilibrium gives way to another, is not a crossing.
        found[some] = np.where(np.abs(root.f_x) < 1e-4, root.x, np.nan)
    return dict(zip(names, found, strict=True))


def contour(model: Model, ranges: Mapping[str, tuple[float, float]], points: int = 61) -> Contour:
    """R0 over the two parameters in `ranges`."""
    (across, x_range), (up, y_range) = ranges.items()
    x, y = np.linspace(*x_range, points), np.linspace(*y_range, points)
    r0 = r0_in_parts(model, {across: x[None, :], up: y[:, None]})
    return Contour((across, up), x, y, r0, (model.values[across], model.values[up]))
