"""What inference needs of a problem. Points are (batch, dimension)."""

from typing import Protocol

from calibrate.common.arrays import Floats


class Residuals(Protocol):
    """A least-squares problem."""

    @property
    def dimension(self) -> int:
        """The number of coordinates."""

    def residuals(self, z: Floats) -> Floats:
        """Return each point's residuals, as (batch, residual). Those of a failed solve need not be finite."""


class Target(Residuals, Protocol):
    """A density over unbounded coordinates whose prior has a width near 1.

    Its residuals' sum of squares is -2 `log_posterior`, plus a constant. The priors' come first, one each.
    """

    def log_posterior(self, z: Floats) -> Floats:
        """Return each point's log-density. It is never NaN: an impossible point scores minus infinity."""

    def at_prior_quantiles(self, probabilities: Floats) -> Floats:
        """Return the points whose coordinates are at these quantiles of their priors."""
