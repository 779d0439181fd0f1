"""The role of each column of a plain table, as it is settled, and the questions that are still open."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from calibrate.common.arrays import Integers
from calibrate.ingest.files.table import Cells, Table
from calibrate.ingest.numbers import is_missing
from calibrate.ingest.options import OpenQuestion
from calibrate.ingest.panel import Basis, Role, RoleName
from calibrate.ingest.strata import codes_of
from calibrate.ingest.words import quoted

# A column is judged by about this many of its distinct cells. Set by hand, to keep a large file cheap.
SAMPLE_SIZE = 200
# The proportion of that sample which must pass a strict test. Set by hand, below 1 to allow for notes and slips.
NEARLY_ALL = 0.9


@dataclass
class Roles:
    """The ledger that each step of reading a plain table adds to. Columns are known by their positions."""

    table: Table
    cells: Mapping[int, Cells]
    assigned: dict[int, Role] = field(default_factory=dict)
    questions: list[str] = field(default_factory=list)  # for the user, where two readings remain
    _samples: dict[int, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table) -> "Roles":
        """Start a ledger in which no column has a role."""
        return cls(table, table.columns(range(len(table.header))))

    @property
    def unassigned(self) -> list[int]:
        """The columns that have no role yet."""
        return [position for position in self.cells if position not in self.assigned]

    def has_role(self, position: int, *names: RoleName) -> bool:
        """Return whether the column has been assigned one of these roles."""
        return position in self.assigned and self.assigned[position].role in names

    def assign(self, position: int, role: RoleName, detail: str = "", basis: Basis = "stated") -> None:
        """Give a column a role, in place of any that it had."""
        self.assigned[position] = Role(self.heading(position), role, detail, basis)

    def infer(self, position: int, role: RoleName, detail: str, because: str) -> None:
        """Give a column a role that the file does not state, with a note.

        `because` follows the column's name in the note, and ends with the option that overrides it.
        """
        self.assign(position, role, detail, "inferred")
        self.table.remarks.append(f"{self.named(position)} {because}")

    def raise_questions(self) -> None:
        """Refuse the table if any question is open. All go in one message, so that one more try is enough."""
        if self.questions:
            raise OpenQuestion(f"{self.table.path}: {' Also, '.join(self.questions)}")

    def in_order(self) -> list[Role]:
        """Return the role of every column. One that was never assigned a role is ignored."""
        return [
            self.assigned.get(position) or Role(self.heading(position), "ignored") for position in self.cells
        ]

    def heading(self, position: int) -> str:
        return self.table.header[position]

    def named(self, position: int) -> str:
        """Return the column as a message names it."""
        return f"column {quoted(self.heading(position))}"

    def codes(self, position: int) -> Integers:
        """Return a code for each row, which is the same where the column's cells are."""
        return codes_of(self.cells[position])

    def sample(self, position: int) -> list[str]:
        """Return some of the column's distinct cells that are not missing, from all over the table."""
        if position not in self._samples:
            distinct = pd.unique(self.cells[position])
            step = max(1, len(distinct) // SAMPLE_SIZE)
            sample = list(distinct[::step])
            if sample != ["NA"]:  # a lone NA may be Namibia
                sample = [cell for cell in sample if not is_missing(cell)]
            self._samples[position] = sample
        return self._samples[position]

    def varies(self, position: int) -> bool:
        """Return whether the column has more than one value."""
        return len(self.sample(position)) > 1

    def is_constant(self, position: int) -> bool:
        """Return whether the column has exactly one value. An empty column neither varies nor is constant."""
        return len(self.sample(position)) == 1

    def mostly(self, position: int, test: Callable[[str], object], proportion: float = 0.5) -> bool:
        """Return whether at least this proportion of the column's sample passes a test. An empty column fails."""
        sample = self.sample(position)
        passed = sum(1 for cell in sample if test(cell))
        return bool(sample) and passed >= proportion * len(sample)


def basis_of(user_option: object) -> Basis:
    """Return "given" if the user set the option that decides a role, and "stated" if the file decides it."""
    return "given" if user_option else "stated"
