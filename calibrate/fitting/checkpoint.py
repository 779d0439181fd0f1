"""The sampler's state on disk, so that an interrupted run goes on where it stopped."""

import hashlib
import json
import os
import time
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from calibrate.common.paths import cache_dir
from calibrate.inference.ensemble import Ensemble
from calibrate.inference.least_squares import Fit
from calibrate.inference.mixture import Mixture
from calibrate.inference.ridge import Ridge
from calibrate.inference.sampling import State

INTERVAL = 1.0  # seconds between saves, at least
KEPT_FOR = 30 * 86400  # seconds, if never resumed


class Checkpoint:
    """Named by the hashes of the data, pipeline, model and version, so no other run can find it."""

    def __init__(self, fingerprint: Mapping[str, str]) -> None:
        name = hashlib.sha256(json.dumps(fingerprint, sort_keys=True).encode()).hexdigest()[:32]
        self.path = cache_dir() / "checkpoints" / f"{name}.npz"
        self._due = time.monotonic() + INTERVAL

    def save(self, state: State, tolerance: float, fit: Fit) -> None:
        """A checkpoint is a convenience, so failing to write one does not stop the run."""
        if (began := time.monotonic()) < self._due:
            return
        arrays = {
            "counters": np.array([state.steps, state.round, state.thin, state.next_check, state.checks])
        }
        for index, each in enumerate(state.ensembles):
            parts = {
                "walkers": each.walkers,
                "chain": each.chain,
                "acceptance": each.acceptance,
                **asdict(each.mixture),
                **(asdict(each.ridge) if each.ridge else {}),
            }
            arrays |= {f"{index}.{name}": np.asarray(value) for name, value in parts.items()}
        draft = self.path.with_suffix(f".{os.getpid()}.npz")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(draft, allow_pickle=False, setting=np.append(fit.best.z, tolerance), **arrays)
            draft.replace(self.path)
        except OSError:
            with suppress(OSError):
                draft.unlink()
        self._due = time.monotonic() + max(INTERVAL, 20 * (time.monotonic() - began))

    def load(self, tolerance: float, fit: Fit) -> State | None:
        try:
            with np.load(self.path, allow_pickle=False) as stored:
                if not np.array_equal(stored["setting"], np.append(fit.best.z, tolerance)):
                    return None
                count = sum(name.endswith(".walkers") for name in stored.files)
                ensembles = tuple(_ensemble(stored, index) for index in range(count))
                return State(ensembles, *stored["counters"].tolist())
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def discard(self) -> None:
        """Remove it, and any that were abandoned long ago."""
        for path in self.path.parent.glob("*.npz"):
            with suppress(OSError):
                if path.name.startswith(self.path.stem) or time.time() - path.stat().st_mtime > KEPT_FOR:
                    path.unlink()


def _ensemble(stored: Mapping[str, Any], index: int) -> Ensemble:
    def restored(kind: Any) -> Any:
        return kind(**{each.name: stored[f"{index}.{each.name}"] for each in fields(kind)})

    walkers, chain, acceptance = (stored[f"{index}.{name}"] for name in ("walkers", "chain", "acceptance"))
    ridge = restored(Ridge) if f"{index}.slow" in stored else None
    return Ensemble(walkers, restored(Mixture), chain, float(acceptance), ridge)
