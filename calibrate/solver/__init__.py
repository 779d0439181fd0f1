"""A symbolic model becomes a compiled kernel that integrates a whole batch of parameter vectors."""

from calibrate.solver.batch import PRECISE, Solution, solve
from calibrate.solver.paths import ParameterPath, Path, PeoplePath

__all__ = ["PRECISE", "ParameterPath", "Path", "PeoplePath", "Solution", "solve"]
