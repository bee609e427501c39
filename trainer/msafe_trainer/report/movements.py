"""Each movement's verdict and figures in words, for the report and the fitting page."""

from dataclasses import dataclass

from msafe_trainer.judging.evidence import TrainingResult
from msafe_trainer.laws import law_module


@dataclass(frozen=True)
class MovementRow:
    """faults: what is wrong with it, in a few words each. cells: under the table's `head`."""

    name: str
    joint: str
    direction: int
    faults: tuple[str, ...]
    cells: tuple[str, ...]
    grasp: str = ""

    @property
    def verdict(self) -> str:
        return f"! {', and '.join(self.faults)}" if self.faults else "✓ clear"


@dataclass(frozen=True)
class MovementTable:
    """figures: (name, value) for the whole hand."""

    head: tuple[str, ...]
    rows: tuple[MovementRow, ...]
    figures: tuple[tuple[str, str], ...] = ()


def movement_table(result: TrainingResult) -> MovementTable:
    table: MovementTable = law_module("report", result.model.control).movement_table(result)
    return table
