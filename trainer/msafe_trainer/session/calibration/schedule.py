"""Which trials a calibration is to have. Its folder keeps this, so resuming needs no options."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from msafe_protocol.atomic import write_atomically
from msafe_protocol.errors import MsafeError, explain
from msafe_runtime.motions import MOTIONS
from msafe_trainer.session.calibration.cues import (
    LONGEST_TRIAL_S,
    POSTURES,
    SHORTEST_TRIAL_S,
    Cue,
    Plan,
    Wanted,
)
from msafe_trainer.session.calibration.folder import (
    VERSION,
    check_version,
    first_header,
    read_table,
    trial_files,
)

_FILE = "calibration.json"
_LARGEST_FILE_BYTES = 2**20


class Schedule(BaseModel):
    """drawn: the motions chosen with --draw. postures: the rounds that were asked for.

    more: by their numbers, the trials that were asked for to strengthen a movement.
    skipped: the file names of trials that were asked for, and then given up.
    dropped: the plan's grasps that are no longer cued or trained.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal["msafe-calibration"] = "msafe-calibration"
    version: int = VERSION
    plan: Plan
    drawn: dict[str, str] = {}
    postures: tuple[str, ...] = ()
    more: dict[int, Wanted] = {}
    skipped: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()

    @field_validator("drawn", "postures")
    @classmethod
    def _known(cls, names: dict[str, str] | tuple[str, ...]) -> object:
        given, known = (names.values(), MOTIONS) if isinstance(names, dict) else (names, POSTURES)
        if unknown := set(given) - set(known):
            raise ValueError(f"{unknown.pop()!r} is not one of {', '.join(known)}")
        return names

    @property
    def grasps(self) -> list[str]:
        return [grasp for grasp in self.plan.grasps if grasp not in self.dropped]

    def in_posture(self, posture: str) -> list[Cue]:
        return [cue for cue in self.plan.in_posture(posture) if cue.grasp not in self.dropped]

    def rounds(self) -> list[list[Cue]]:
        """The first round, and then each further one, with any trials that were skipped."""
        plan = self.plan
        more = [cue for k, wanted in self.more.items() for cue in plan.more_of([wanted], k - 1)]
        return [plan.first_round(), *map(self.in_posture, self.postures), *[more] * bool(more)]

    def cues(self) -> list[Cue]:
        cues = (cue for cues in self.rounds() for cue in cues if cue.grasp not in self.dropped)
        return [cue for cue in cues if cue.file_name not in self.skipped]

    def dropping(self, grasps: Iterable[str]) -> Self:
        return self.model_copy(update={"dropped": tuple(sorted(grasps))})

    def with_posture(self, posture: str) -> Self:
        postures = tuple(dict.fromkeys([*self.postures, posture]))
        skipped = tuple(name for name in self.skipped if not name.startswith(posture))
        return self.model_copy(update={"postures": postures, "skipped": skipped})

    def with_more(self, movements: Sequence[Wanted], after: int) -> Self:
        """Those take the place of any that were asked for beyond that number, and not recorded."""
        more = {k: wanted for k, wanted in self.more.items() if k <= after}
        added = {cue.file_name for cue in self.plan.more_of(movements, after)}
        skipped = tuple(name for name in self.skipped if name not in added)
        more |= dict(enumerate(movements, after + 1))
        return self.model_copy(update={"more": more, "skipped": skipped})

    def without(self, cues: Iterable[Cue]) -> Self:
        skipped = dict.fromkeys([*self.skipped, *(cue.file_name for cue in cues)])
        return self.model_copy(update={"skipped": tuple(skipped)})

    def save(self, folder: Path) -> None:
        write_atomically(folder / _FILE, self.model_dump_json(indent=1).encode() + b"\n")


def stored_schedule(folder: Path) -> Schedule | None:
    """None if the folder has neither a schedule nor a whole trial."""
    file = folder / _FILE
    try:
        with file.open("rb") as content:
            fields = json.loads(content.read(_LARGEST_FILE_BYTES))
    except FileNotFoundError:
        return _from_trials(folder)
    except OSError as error:
        raise MsafeError(f"cannot read {file}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise _damaged(file, "it is not JSON") from error
    check_version(folder, fields.get("version") if isinstance(fields, dict) else VERSION)
    try:
        schedule = Schedule.model_validate(fields)
    except ValidationError as error:
        raise _damaged(file, explain(error)) from error
    if unknown := {wanted.joint for wanted in schedule.more.values()} - set(schedule.plan.rests):
        raise _damaged(file, f"it has no joint {unknown.pop()!r}")
    return schedule


def _damaged(file: Path, cause: str) -> MsafeError:
    return MsafeError(
        f"{file} is damaged: {cause}. Restore it, or move it away and resume with the options that "
        "the calibration began with"
    )


def _from_trials(folder: Path) -> Schedule | None:
    """Versions 1 and 2 kept no schedule, but their trials show most of it."""
    if not (header := first_header(folder)):
        return None
    check_version(folder, version := header.about.get("calibration", 1))
    if version == VERSION:
        return None
    files = trial_files(folder)
    rests = read_table(files[0], first_row_only=True)[0, -len(header.joints) :].tolist()
    plan = Plan(dict(zip(header.joints, rests, strict=True)), random_trials=version == 1)
    # The trial after the rest has the length that was asked for.
    if len(files) > 1 and files[1].name.startswith("02-") and header.rate_hz:
        seconds = round(len(read_table(files[1])) / header.rate_hz)
        plan = replace(plan, trial_s=min(max(seconds, SHORTEST_TRIAL_S), LONGEST_TRIAL_S))
    begun = tuple(posture for posture in POSTURES if any(folder.glob(f"trials/{posture}-*.csv")))
    return Schedule(plan=plan, postures=begun)
