"""The two symbolic halves of R0's formula: the spectral radius of FV⁻¹, and the disease-free equilibrium."""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from calibrate.analysis.field import Field
from calibrate.analysis.next_generation import Matrices, entry_rows, for_first_case
from calibrate.analysis.uninfected import uninfected_compartments, uninfected_system
from calibrate.common.arrays import Floats
from calibrate.models.evaluation import evaluate_matrix
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import Model

# All set by hand.
MOST_OPERATIONS = 600  # a longer formula tells a reader nothing
GENERIC_VALUES = (0.1, 0.4)  # a range in which both 1 - p and 1 - p - q are positive
ROUNDING = 1e-12  # relative: a smaller entry of a matrix, or a smaller total, is zero
RANK_TOLERANCE = 1e-10  # the same for a singular value

TOO_LONG = "it is too long to work out or to read"


class SymbolicEquilibrium(NamedTuple):
    levels: dict[str, Expression]  # of each compartment
    totals: dict[str, Expression]  # the number that each conserved total in them stands for, such as N°


class _Block(NamedTuple):
    """An irreducible block of the next-generation matrix: kinds of case that all lead to one another."""

    rows: list[int]
    rank: int


def spectral_radius(model: Model) -> Expression | str:
    """Return ρ(FV⁻¹) in the parameters and the state, or the reason why it has no useful formula.

    It is the largest of the irreducible blocks' radii. A block of rank k has at most k non-zero eigenvalues, so
    up to a rank of 2 its radius is the root of a quadratic.
    """
    matrices = for_first_case(model)
    entries = entry_rows(matrices.arrivals)
    blocks = _irreducible_blocks(_generic_next_generation(matrices, entries))
    degree = max(block.rank for block in blocks)
    if degree > 2:
        return f"it is the largest root of a polynomial of degree {degree}"

    next_generation = _next_generation(matrices, entries)
    radii = [_largest_root(next_generation[rows, rows], rank) for rows, rank in blocks if rank]
    if len(radii) > 1:
        radius = sympy.Max(*radii, evaluate=False)
    else:
        radius = sum(radii, sympy.S.Zero)
    return TOO_LONG if sympy.count_ops(radius) > MOST_OPERATIONS else radius


def _generic_next_generation(matrices: Matrices, entries: list[int]) -> Floats:
    """Return FV⁻¹ at random values. It has the zeros and the rank of the symbolic matrix, at far less cost."""
    rng = np.random.default_rng(0)
    names = sorted(names_in(matrices.arrivals) | names_in(matrices.transitions))
    values: dict[str, float] = {name: rng.uniform(*GENERIC_VALUES) for name in names}
    with np.errstate(all="ignore"):
        arrivals = np.nan_to_num(evaluate_matrix(matrices.arrivals, values), posinf=0, neginf=0)
        transitions = np.nan_to_num(evaluate_matrix(matrices.transitions, values), posinf=0, neginf=0)
    matrix = (arrivals @ np.linalg.pinv(transitions))[np.ix_(entries, entries)]
    matrix[np.abs(matrix) < ROUNDING * np.abs(matrix).max()] = 0
    return np.asarray(matrix)


def _irreducible_blocks(matrix: Floats) -> list[_Block]:
    count, block_of_row = connected_components(matrix != 0, connection="strong")
    blocks = []
    for block in range(count):
        rows = np.flatnonzero(block_of_row == block).tolist()
        rank = np.linalg.matrix_rank(matrix[np.ix_(rows, rows)], rtol=RANK_TOLERANCE)
        blocks.append(_Block(rows, int(rank)))
    return blocks


def _next_generation(matrices: Matrices, entries: list[int]) -> Expression:
    """Return FV⁻¹, in the rows and columns that new infections enter."""
    # Expanding joins the parts of a split outflow, such as r * gamma and (1 - r) * gamma.
    transitions = matrices.transitions.applyfunc(lambda rate: min(rate, rate.expand(), key=sympy.count_ops))
    sojourn_times = _solve_by_blocks(transitions, sympy.eye(transitions.rows)[:, entries])
    return matrices.arrivals[entries, :].applyfunc(sympy.factor_terms) * sojourn_times


def _solve_by_blocks(matrix: Expression, right_side: Expression) -> Expression:
    """Solve a linear system block by block, so that a chain of stages comes out as a product of their durations."""
    solution = sympy.zeros(*right_side.shape)
    # SymPy lists each block after those that it depends on.
    for rows in matrix.strongly_connected_components():
        block = matrix[rows, rows]
        remainder = right_side[rows, :] - matrix[rows, :] * solution
        if len(rows) == 1:
            solved = remainder / block[0, 0]
        else:
            # A⁻¹ = adj(A) / det(A). Berkowitz's method finds both without dividing.
            solved = block.adjugate(method="berkowitz") * remainder / block.det(method="berkowitz")
            solved = solved.applyfunc(sympy.factor)
        for position, row in enumerate(rows):
            solution[row, :] = solved[position, :]
    return solution


def _largest_root(matrix: Expression, rank: int) -> Expression:
    """Return the dominant eigenvalue of a matrix K of rank 1 or 2.

    Its non-zero eigenvalues solve λ² - tr(K) λ + m = 0, where m = Σ (Kᵢᵢ Kⱼⱼ - Kᵢⱼ Kⱼᵢ) over the pairs i < j.
    """
    trace = matrix.trace()
    if rank == 1:
        return trace
    pairs = list(combinations(range(matrix.rows), 2))
    cross_products = sympy.Add(*(matrix[i, j] * matrix[j, i] for i, j in pairs))
    if trace == 0:  # hosts and vectors
        return sympy.sqrt(cross_products)
    if matrix.rows == 2:
        discriminant = (matrix[0, 0] - matrix[1, 1]) ** 2 + 4 * cross_products
    else:
        diagonal_products = sympy.Add(*(matrix[i, i] * matrix[j, j] for i, j in pairs))
        discriminant = trace**2 + 4 * (cross_products - diagonal_products)
    return (trace + sympy.sqrt(discriminant)) / 2


def solve_disease_free(model: Model, state: Mapping[str, float]) -> SymbolicEquilibrium | None:
    """Return the disease-free equilibrium as formulas, or None unless its equations are linear.

    They are then dy/dt = Jy + b, so the equilibrium solves -Jy = b. Each conserved total takes the place of an
    equation that it makes redundant, and has the size that it has in the numerical equilibrium `state`.
    """
    system = uninfected_system(model)
    if not system.is_linear:
        return None
    uninfected = uninfected_compartments(model)
    matrix = -system.jacobian
    right_side = system.change.xreplace(_no_people_or_imports(model))

    field = Field(model, {})
    is_uninfected = field.among(uninfected)
    conserved = field.conserved(is_uninfected, field.among(model.infected))
    totals: dict[str, Expression] = {}
    for weights, pivot in zip(conserved.weights[:, is_uninfected], conserved.pivots, strict=True):
        members = {name: weight for name, weight in zip(uninfected, weights, strict=True) if weight}
        size = sum(weight * state[name] for name, weight in members.items())
        row = uninfected.index(model.compartments[pivot])
        matrix[row, :] = sympy.Matrix([[sympy.nsimplify(weight, rational=True) for weight in weights]])
        if size > ROUNDING * field.size:
            name = _name_of_total(list(members), len(totals) + 1)
            totals[name] = sympy.Float(size)
            right_side[row] = symbol(name)
        else:
            right_side[row] = 0

    levels: dict[str, Expression] = dict.fromkeys(model.infected, sympy.S.Zero)
    for name, level in zip(uninfected, _solve_by_blocks(matrix, right_side), strict=True):
        levels[name] = min(sympy.factor(level), level, key=sympy.count_ops)
    return SymbolicEquilibrium(levels, totals)


def _no_people_or_imports(model: Model) -> dict[Expression, Expression]:
    """Return the substitution that leaves only the constant inflows b, such as births."""
    nobody = {symbol(name): sympy.S.Zero for name in model.compartments}
    # There is a disease-free state only while imports are zero, so the formula takes them to be.
    imports = set().union(*(names_in(model.derivatives[name].xreplace(nobody)) for name in model.infected))
    return nobody | {symbol(name): sympy.S.Zero for name in imports if model.values[name] == 0}


def at_equilibrium(name: str) -> str:
    """Return the name, such as S°, of something's value at the disease-free equilibrium."""
    return f"{name}°"


def _name_of_total(members: list[str], number: int) -> str:
    """Return N° for the first total and N2° for the second, but S° for one that is S alone."""
    if len(members) == 1:
        return at_equilibrium(members[0])
    return at_equilibrium("N" if number == 1 else f"N{number}")
