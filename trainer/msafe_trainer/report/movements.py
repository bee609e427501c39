"""Each movement's verdict and figures in words, for the report and the fitting page."""

from dataclasses import dataclass

from msafe_runtime.motions import movement_name
from msafe_trainer.judging.evidence import TrainingResult
from msafe_trainer.report.layout import stored_motions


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
    head: tuple[str, ...]
    rows: tuple[MovementRow, ...]


def movement_table(result: TrainingResult) -> MovementTable:
    drawn, rows = stored_motions(result.model), []
    for each in result.movements:
        confused = f"also moves {each.confused_with} by {each.confusion:.0%}"
        faults = ("weak",) * each.weak + (confused,) * each.confused
        cells = f"{each.reached:z.0%}", ", ".join(each.electrodes) or "none"
        name = movement_name(each.joint, each.direction, drawn)
        rows.append(MovementRow(name, each.joint, each.direction, faults, cells))
    return MovementTable(("Reached", "Driven by"), tuple(rows))
