"""How far sampling has got, how long it still needs, and whether the budget will do."""

import time
from dataclasses import dataclass, field

from calibrate.common.progress import Progress
from calibrate.inference.diagnostics import Convergence
from calibrate.inference.sampling import Budget, State


@dataclass
class TimeLeft:
    budget: Budget
    progress: Progress
    _began: float = field(default_factory=time.monotonic)
    _last: tuple[int, float] | None = None  # the steps and the time at the last block's end
    _latest: str = ""
    _needed: dict[int, int] = field(default_factory=dict)  # steps in a round, by its last check

    def report(self, state: State, found: Convergence | None) -> None:
        now, before, self._last = time.monotonic(), self._last, (state.steps, time.monotonic())
        if found and found.steps == state.length:
            self._latest = f", R-hat {found.rhat.max():.3f}, {found.ess.min():,.0f} effective samples"
            self._needed[state.round] = found.steps_needed(self.budget.min_ess)
        detail = f"step {state.steps:,}{self._latest}"
        if before is None or state.steps <= before[0]:
            self.progress("Sampling", detail)
            return
        steps = max(state.next_check, self._needed.get(state.round, 0)) - state.length
        seconds = steps * (now - before[1]) / (state.steps - before[0])
        detail += f", {'about' if state.round in self._needed else 'at least'} {seconds:,.0f} s left"
        if now - self._began + seconds > self.budget.max_seconds:
            self.progress("Sampling, but fit.max_seconds will probably not do", detail)
        elif state.steps + steps > self.budget.max_steps:
            self.progress("Sampling, but fit.max_steps will probably not do", detail)
        else:
            self.progress("Sampling", detail)
