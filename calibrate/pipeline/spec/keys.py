"""Which table of a pipeline a series is read for."""

from dataclasses import dataclass
from enum import StrEnum

from calibrate.common.names import Name


class Section(StrEnum):
    OBSERVE = "observe"  # a series that is fitted
    VARY = "vary"  # a series that drives a parameter


@dataclass(frozen=True)
class SeriesKey:
    """Printed as `observe.cases`, in messages and in stored files."""

    section: Section
    name: Name

    @classmethod
    def observed(cls, name: str) -> "SeriesKey":
        return cls(Section.OBSERVE, Name(name))

    @classmethod
    def driving(cls, name: str) -> "SeriesKey":
        return cls(Section.VARY, Name(name))

    @classmethod
    def parse(cls, text: str) -> "SeriesKey":
        section, _, name = text.partition(".")
        return cls(Section(section), Name(name))

    def __str__(self) -> str:
        return f"{self.section}.{self.name}"
