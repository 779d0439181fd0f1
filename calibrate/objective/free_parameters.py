"""The free parameters of a fit: what each is for, its prior, and the coordinates in which all are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.common.clock import Moment
from calibrate.common.names import Name
from calibrate.objective.dependent_priors import DependentPrior
from calibrate.objective.priors import STANDARD_NORMAL, Prior
from calibrate.objective.transforms import Transform, constrain_batch, unbounded


class Role(StrEnum):
    """What a free parameter stands for."""

    PARAMETER = "parameter"
    INITIAL = "initial"  # a compartment's initial value
    START = "start"  # the time at which the initial state begins to change
    # The rest are standard normal shocks, which the user does not name.
    WALK = "walk"
    WEEKDAY = "weekday"
    LATENESS = "lateness"

    @property
    def is_shock(self) -> bool:
        return self in (Role.WALK, Role.WEEKDAY, Role.LATENESS)

    @property
    def stored(self) -> str:
        """The role in a summary, whose released values count a fitted start among the parameters."""
        return Role.PARAMETER.value if self is Role.START else self.value


@dataclass(frozen=True)
class FreeParameter:
    name: Name
    prior: Prior | DependentPrior
    role: Role = Role.PARAMETER
    about: str = ""
    unit: str = ""
    since: Moment | None = None  # if it is a date, its value is in days after this one


class FreeParameters:
    """Coordinates `z` are (batch, parameter), as samplers want them. Values are (parameter, batch)."""

    def __init__(self, members: Sequence[FreeParameter], flat: Sequence[int] = ()) -> None:
        """A member comes after those that its prior uses.

        The rows in `flat` have no prior, as in maximum likelihood: they take only its bounds and its centre.
        """
        self.members = tuple(members)
        self.flat = tuple(flat)
        self.names = tuple(member.name for member in members)
        self.named = [row for row, member in enumerate(members) if not member.role.is_shock]
        self.dependent = {
            row: member.prior
            for row, member in enumerate(members)
            if isinstance(member.prior, DependentPrior)
        }
        # A dependent prior is fitted through its normal score, so that is what is transformed.
        self._priors = [
            member.prior if isinstance(member.prior, Prior) else STANDARD_NORMAL for member in members
        ]
        transforms = [Transform.of(prior) for prior in self._priors]
        for row in flat:
            transforms[row] = transforms[row].without_prior()
        self._table = np.array(transforms, dtype=float).reshape(-1, len(Transform._fields))
        self._centres = np.array([transform.centre for transform in transforms])
        self._widths = np.array([transform.width for transform in transforms])

    def __len__(self) -> int:
        return len(self.members)

    def constrain(self, z: Floats) -> tuple[Floats, Floats]:
        """The values, and each one's log-prior density in `z`, measured from its peak."""
        values, log_prior = np.empty((2, len(self), len(z)))
        constrain_batch(self._table, np.ascontiguousarray(z, dtype=float), values, log_prior)
        if self.dependent:
            rows = self.by_name(values)  # views, so each prior sees the final values of those before it
            for row, prior in self.dependent.items():
                values[row] = prior.at_score(values[row], rows)
        return values, log_prior

    def unconstrain(self, values: Floats) -> Floats:
        """The coordinates of these values."""
        rows = self.by_name(values)
        independent = values.copy()
        for row, prior in self.dependent.items():
            independent[row] = prior.score_of(values[row], rows)
        return self._coordinates(independent)

    def at_quantiles(self, probabilities: Floats) -> Floats:
        """The coordinates at which each prior has these cumulative probabilities, given as (batch, parameter)."""
        values = [prior.quantile(column) for prior, column in zip(self._priors, probabilities.T, strict=True)]
        return self._coordinates(np.reshape(values, probabilities.T.shape))

    def at_prior_peaks(self) -> Floats:
        """The values at z = 0, as a batch of one."""
        return self.constrain(np.zeros((1, len(self))))[0]

    def by_name(self, values: Floats) -> dict[str, Floats]:
        """Each parameter's row of the values."""
        return dict(zip(self.names, values, strict=True))

    def _coordinates(self, values: Floats) -> Floats:
        rows = [unbounded(prior, row) for prior, row in zip(self._priors, values, strict=True)]
        return np.asarray((np.reshape(rows, values.shape).T - self._centres) / self._widths)
