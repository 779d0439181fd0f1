"""What inference needs of a problem."""

from typing import Protocol

from calibrate.arrays import Floats


class Target(Protocol):
    """A density over unbounded coordinates whose prior has a width near 1. Points are (batch, dimension)."""

    @property
    def dimension(self) -> int: ...

    def log_posterior(self, z: Floats) -> Floats:
        """Never NaN: an impossible point scores minus infinity."""

    def residuals(self, z: Floats) -> Floats:
        """Their sum of squares is -2 `log_posterior`, plus a constant."""

    def at_prior_quantiles(self, probabilities: Floats) -> Floats: ...
