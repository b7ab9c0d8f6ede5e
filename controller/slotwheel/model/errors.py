"""The errors that slotwheel raises on purpose."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Problem:
    """One thing wrong with the input, and where."""

    message: str
    # The key or column, as files spell it.
    field: str | None = None
    # The id of the node or SLA at fault. Readers use it to fill in `file` and `line`.
    subject: str | None = None
    file: str | None = None
    # Counted from 1.
    line: int | None = None

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        return ": ".join(part for part in (place, self.field, self.message) if part)


class SlotwheelError(Exception):
    """Something could not be done. The message is meant for the operator."""


class InputError(SlotwheelError, ValueError):
    """The input is at fault, and none of it was used. `problems` lists all that was found."""

    def __init__(self, problems: str | Iterable[Problem]) -> None:
        self.problems = (Problem(problems),) if isinstance(problems, str) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class ProofError(SlotwheelError):
    """A plan or switch could not be proven safe, so it was not used."""
