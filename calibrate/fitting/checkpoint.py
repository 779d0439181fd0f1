"""The sampler's state on disk, so that an interrupted run goes on where it stopped."""

import hashlib
import json
import os
import time
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from calibrate.common.arrays import Floats
from calibrate.common.paths import cache_dir
from calibrate.inference.ensemble import Ensemble
from calibrate.inference.least_squares import Fit
from calibrate.inference.mixture import Mixture
from calibrate.inference.ridge import Ridge
from calibrate.inference.sampling import State

Arrays = Mapping[str, NDArray[Any]]
Proposal = TypeVar("Proposal", Mixture, Ridge)

# All set by hand.
INTERVAL = 1.0  # seconds between saves, at least
WAIT_OVER_SAVE = 20  # and at least this many times as long as a save takes, so saving costs under 5%
KEPT_FOR = 30 * 86400  # seconds, if it is never resumed


class Checkpoint:
    """One run's saved state. It is named by the hashes of the data, pipeline, model and version."""

    def __init__(self, fingerprint: Mapping[str, str]) -> None:
        digest = hashlib.sha256(json.dumps(fingerprint, sort_keys=True).encode()).hexdigest()
        self.path = cache_dir() / "checkpoints" / f"{digest[:32]}.npz"
        self._due = time.monotonic() + INTERVAL

    def save(self, state: State, tolerance: float, fit: Fit) -> None:
        """Write the state, if a save is due. This is a convenience, so a failure does not stop the run."""
        began = time.monotonic()
        if began < self._due:
            return
        draft = self.path.with_suffix(f".{os.getpid()}.npz")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(draft, allow_pickle=False, setting=_setting(tolerance, fit), **_arrays_of(state))
            draft.replace(self.path)
        except OSError:
            with suppress(OSError):
                draft.unlink()
        ended = time.monotonic()
        self._due = ended + max(INTERVAL, WAIT_OVER_SAVE * (ended - began))

    def load(self, tolerance: float, fit: Fit) -> State | None:
        """Return the saved state, unless it is absent, damaged, or of another tolerance or optimum."""
        try:
            with np.load(self.path, allow_pickle=False) as stored:
                if not np.array_equal(stored["setting"], _setting(tolerance, fit)):
                    return None
                return _state_from(stored)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def discard(self) -> None:
        """Remove this checkpoint and its drafts, and any others that were abandoned long ago."""
        for path in self.path.parent.glob("*.npz"):
            with suppress(OSError):
                if path.name.startswith(self.path.stem) or time.time() - path.stat().st_mtime > KEPT_FOR:
                    path.unlink()


def _setting(tolerance: float, fit: Fit) -> Floats:
    """Return what the sampler's draws depend on, beyond what the checkpoint's name covers."""
    return np.append(fit.best.z, tolerance)


def _arrays_of(state: State) -> dict[str, NDArray[Any]]:
    """Return the state as plain arrays, which need no pickle. An ensemble's are named like `0.walkers`."""
    # In the order of State's fields.
    arrays = {"counters": np.array([state.steps, state.round, state.thin, state.next_check, state.checks])}
    for index, ensemble in enumerate(state.ensembles):
        parts = {"walkers": ensemble.walkers, "chain": ensemble.chain, "acceptance": ensemble.acceptance}
        parts |= asdict(ensemble.mixture)
        if ensemble.ridge:
            parts |= asdict(ensemble.ridge)
        arrays |= {f"{index}.{name}": np.asarray(value) for name, value in parts.items()}
    return arrays


def _state_from(stored: Arrays) -> State:
    count = sum(name.endswith(".walkers") for name in stored)
    ensembles = tuple(_ensemble_from(stored, prefix=f"{index}.") for index in range(count))
    return State(ensembles, *stored["counters"].tolist())


def _ensemble_from(stored: Arrays, prefix: str) -> Ensemble:
    def restored(kind: type[Proposal]) -> Proposal:
        return kind(**{field.name: stored[prefix + field.name] for field in fields(kind)})

    return Ensemble(
        walkers=stored[prefix + "walkers"],
        mixture=restored(Mixture),
        chain=stored[prefix + "chain"],
        acceptance=float(stored[prefix + "acceptance"]),
        ridge=restored(Ridge) if prefix + "slow" in stored else None,
    )
