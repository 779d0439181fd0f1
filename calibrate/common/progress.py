"""How long work says where it has got to, without printing anything itself."""

from typing import Protocol, runtime_checkable


@runtime_checkable
class Progress(Protocol):
    """A function that is told the stage of the work, and sometimes how far that has got."""

    def __call__(self, stage: str, detail: str = "") -> None: ...


def silent(stage: str, detail: str = "") -> None:
    """Show no progress."""
