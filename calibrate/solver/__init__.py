"""A symbolic model becomes a compiled kernel that integrates a whole batch of parameter vectors."""

from calibrate.solver.batch import PRECISE, Path, Solution, solve

__all__ = ["PRECISE", "Path", "Solution", "solve"]
