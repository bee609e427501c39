"""The results of a target test, and their file."""

import json
import os
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from msafe_protocol.atomic import write_atomically
from msafe_protocol.errors import MsafeError, explain
from msafe_runtime.text import printable
from msafe_trainer.capture.writer import unused_path
from msafe_trainer.session.page.view import Table
from msafe_trainer.session.rig.habits import USUAL, Habits
from msafe_trainer.session.target_test.measures import (
    Attempt,
    Carry,
    CarrySummary,
    Part,
    Rules,
    Summary,
    shown,
)

_LARGEST_FILE_BYTES = 2**24
_SINCE_VERSION_2: Any = {"rules": {"objects"}, "wearer": True, "objects": True, "carries": True}


class Assessment(Part):
    """A results file. Version 1 has no objects, and does not describe its simulated wearer.

    complete: false if the test ended before its last target or object.
    interruptions: attempts cut short by a fault of the daemon or the signal.
    summary, attempts: of the targets. objects, carries: the same of the objects.
    wearer: the simulated one's habits.
    """

    format: Literal["msafe-assessment"] = "msafe-assessment"
    version: Literal[1, 2] = 2
    started: str
    model: str
    model_sha256: str
    joints: tuple[str, ...]
    simulated: bool
    rules: Rules
    complete: bool
    interruptions: int
    summary: Summary
    attempts: tuple[Attempt, ...]
    wearer: Habits | None = None
    objects: CarrySummary = CarrySummary.of([])
    carries: tuple[Carry, ...] = ()

    def to_json(self) -> bytes:
        newer = _SINCE_VERSION_2 if self.version == 1 else None
        return self.model_dump_json(indent=1, exclude=newer).encode() + b"\n"

    def figures(self) -> tuple[tuple[str, str], ...]:
        return self.summary.figures() + self.objects.figures()

    def notes(self) -> tuple[str, ...]:
        habits = self.wearer or USUAL
        unusual = f"They saw {habits.reaction_s:g} s late, with clumsiness {habits.clumsiness:g}."
        tasks = f"{self.rules.targets} targets" + " and its objects" * bool(self.rules.objects)
        return tuple(
            note
            for note, applies in (
                ("The wearer was simulated.", self.simulated),
                (unusual, habits != USUAL),
                (f"The test ended before its {tasks}.", not self.complete),
                (f"Attempts cut short by a fault: {self.interruptions}.", self.interruptions),
            )
            if applies
        )

    def table(self) -> Table:
        head = ("No.", "Target", "Width", "Result", "Time", "Overshoots", "Path efficiency")
        rows = [
            (
                ", ".join(f"{j} {z:.0%}" for j, z in zip(self.joints, each.target, strict=False)),
                f"{each.width:.0%}",
                "✕ missed" if each.time_s is None else "✓ reached",
                shown(each.time_s, "{:.2f} s"),
                str(each.overshoots),
                shown(each.path_efficiency, "{:.0%}"),
            )
            for each in self.attempts
        ]
        for carry in self.carries:
            task = f"object, {carry.grasp} grasp" if carry.grasp else "object"
            mark = "✓" if carry.succeeded else "✕"
            rows.append((task, "", f"{mark} {outcome_of(carry)}", f"{carry.time_s:.2f} s", "", ""))
        return Table("Each target", head, tuple((str(n), *row) for n, row in enumerate(rows, 1)))

    def __str__(self) -> str:
        lines = [f"Target test of {self.model}, {self.started}"]
        lines += [f"  {name:22} {value}" for name, value in self.figures()]
        return "\n".join(map(printable, [*lines, *self.notes()]))

    __repr__ = __str__


def outcome_of(result: Attempt | Carry) -> str:
    if isinstance(result, Attempt):
        return "missed" if result.time_s is None else f"reached in {result.time_s:.1f} s"
    words = "carried" if result.succeeded else f"{result.outcome} while {result.stage}"
    wrong = ", ".join(dict.fromkeys(result.wrong_grasps))
    return f"{words}, after closing in {wrong}" if wrong else words


class ResultsFile:
    """Where one test's results go. It fails at once, before the wearer has done any work."""

    def __init__(self, path: Path) -> None:
        self.path, self._ours = path, False
        try:
            path.touch(exist_ok=False)
            path.unlink()
        except FileExistsError:
            raise MsafeError(
                f"{path} exists, and results are never overwritten. "
                f"Choose another name, such as {unused_path(path)}"
            ) from None
        except OSError as error:
            raise MsafeError(f"cannot write {path}: {error.strerror}") from error

    def save(self, results: Assessment) -> None:
        if not self._ours:
            self.path, self._ours = unused_path(self.path), True
        write_atomically(self.path, results.to_json())


def load_assessment(path: str | os.PathLike[str]) -> Assessment:
    try:
        with Path(path).open("rb") as file:
            fields = json.loads(file.read(_LARGEST_FILE_BYTES))
    except OSError as error:
        raise MsafeError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or fields.get("format") != "msafe-assessment":
        raise MsafeError(f"{path} is not a whole results file. Give one that `msafe assess` wrote")
    if fields.get("version") not in (1, 2):
        raise MsafeError(
            f"{path} has results of version {fields.get('version')!r:.20}, and this msafe reads "
            "versions 1 and 2. Upgrade msafe"
        )
    try:
        return Assessment.model_validate(fields)
    except ValidationError as error:
        raise MsafeError(f"{path} is damaged: {explain(error)}") from error
