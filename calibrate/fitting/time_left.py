"""How far sampling has got, how long it still needs, and whether the budget will do."""

import time
from dataclasses import dataclass, field
from typing import NamedTuple

from calibrate.common.progress import Progress
from calibrate.inference.diagnostics import Convergence
from calibrate.inference.sampling import Budget, State


class _Mark(NamedTuple):
    """The end of a block of steps."""

    steps: int
    seconds: float  # on the monotonic clock


@dataclass
class TimeLeft:
    """Reports progress after each block of steps, with a forecast from that block's speed."""

    budget: Budget
    progress: Progress
    _began: float = field(default_factory=time.monotonic)
    _last_mark: _Mark | None = None
    _last_check: str = ""  # its result, in words
    _steps_needed: dict[int, int] = field(default_factory=dict)  # by each round, as its last check found

    def report(self, state: State, convergence: Convergence | None) -> None:
        """Say how sampling stands. `convergence` is the latest check, which may be of an earlier block."""
        previous = self._last_mark
        now = _Mark(state.steps, time.monotonic())
        self._last_mark = now
        if convergence and convergence.steps == state.length:
            self._note_check(state, convergence)

        detail = f"step {state.steps:,}{self._last_check}"
        if previous is None or now.steps <= previous.steps:  # there is no speed to go by
            self.progress("Sampling", detail)
            return

        # A round lasts at least until its next check. Before its first, nothing more is known.
        steps_left = max(state.next_check, self._steps_needed.get(state.round, 0)) - state.length
        seconds_left = steps_left * (now.seconds - previous.seconds) / (now.steps - previous.steps)
        qualifier = "about" if state.round in self._steps_needed else "at least"
        label = self._label(now.steps + steps_left, now.seconds - self._began + seconds_left)
        self.progress(label, f"{detail}, {qualifier} {seconds_left:,.0f} s left")

    def _note_check(self, state: State, convergence: Convergence) -> None:
        rhat = convergence.rhat.max()
        self._last_check = f", R-hat {rhat:.3f}, {convergence.ess.min():,.0f} effective samples"
        self._steps_needed[state.round] = convergence.steps_needed(self.budget.min_ess)

    def _label(self, total_steps: int, total_seconds: float) -> str:
        """Return the stage's name, with a warning if these expected totals are over the budget."""
        if total_seconds > self.budget.max_seconds:
            return "Sampling, but fit.max_seconds will probably not do"
        if total_steps > self.budget.max_steps:
            return "Sampling, but fit.max_steps will probably not do"
        return "Sampling"
