"""What the wearer is asked to do: rest, each joint alone, then pairs, and further rounds."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from msafe_protocol.errors import MsafeError
from msafe_protocol.velocity import GRIP
from msafe_runtime.arrays import Floats
from msafe_trainer.session.calibration import moves
from msafe_trainer.session.calibration.moves import Move, ends_from

TRIAL_S, SHORT_TRIAL_S = 25.0, 9.5
SHORTEST_TRIAL_S, LONGEST_TRIAL_S = 8.0, 300.0
POSTURES = {
    "hanging": "Let the arm hang by the side.",
    "reaching": "Hold the arm out in front, at shoulder height.",
    "raised": "Raise the arm, as if to a high shelf.",
}
MORE = "more"

_RATE_HZ = 100.0
# With more joints than this, only neighbours are paired: all pairs of five would take five minutes.
_ALL_PAIRS_UP_TO = 3
# A raised arm tires, so the further rounds have shorter trials.
_LATER_SHARE = 0.7
_BURSTS_SHARE = 0.6

Kind = Literal["rest", "restless", "steady", "random", "graded", "bursts", "held", "together"]


class Wanted(NamedTuple):
    """A movement to record more of. end: of the joint's range, 0 or 1."""

    joint: str
    end: Literal[0, 1]
    grasp: str = ""


@dataclass(frozen=True)
class Cue:
    """One trial. path: (points, all joints), 0…1, evenly spread from 0 to `duration_s`.

    joints: those that move. round: empty for the first, else a posture or MORE.
    number: its place in that round, from 1. grasp: the one in which the grip closes, if any.
    """

    kind: Kind
    joints: tuple[str, ...]
    duration_s: float
    path: Floats
    round: str = ""
    number: int = 1
    grasp: str = ""

    @property
    def subject(self) -> str:
        return f"{self.grasp} grasp" if self.grasp else " + ".join(self.joints)

    @property
    def movement(self) -> str:
        return f"{self.subject}, {self.kind}" if self.joints else self.kind

    @property
    def label(self) -> str:
        return f"{self.round}: {self.movement}" if self.round else self.movement

    @property
    def file_name(self) -> str:
        words = re.sub(r"[^A-Za-z0-9]+", "-", self.movement)[-40:].strip("-")
        return f"{self.round}-{self.number:02}-{words}.csv".lstrip("-")

    def at(self, time_s: ArrayLike) -> Floats:
        """(..., joints) at the given times into the trial; at rest before and after it."""
        times = np.linspace(0, self.duration_s, len(self.path))
        wanted = np.asarray(time_s, dtype=float)
        return np.stack([np.interp(wanted, times, column) for column in self.path.T], axis=-1)


@dataclass(frozen=True)
class Plan:
    """The trials for joints with these rest positions. A joint that is not cued rests.

    control: the law that the trials are to teach.
    short: for a recalibration: each movement once, or as often as fits in `trial_s`.
    grasps: the ways in which the joint `grip` closes.
    random_trials: as in a folder of version 1, a random trial for the graded one, and no pairs.
    """

    rests: Mapping[str, float]
    trial_s: float = TRIAL_S
    seed: int = 0
    control: str = "position"
    short: bool = False
    grasps: tuple[str, ...] = ()
    random_trials: bool = False

    def __post_init__(self) -> None:
        if not SHORTEST_TRIAL_S <= self.trial_s <= LONGEST_TRIAL_S:
            raise MsafeError(
                f"a trial must last {SHORTEST_TRIAL_S:g} to {LONGEST_TRIAL_S:g} s, "
                f"not {self.trial_s:g}"
            )
        if not self.rests or not all(0 <= rest <= 1 for rest in self.rests.values()):
            raise MsafeError("a calibration needs joints, each with a rest position from 0 to 1")
        if self.grasps and len(ends_from(self.rests.get(GRIP, 0.0))) < 2:
            raise MsafeError(
                f"--grasp needs a joint named {GRIP} that both closes and opens. Add --joint "
                f"{GRIP}, and give it no --rest at an end of its range"
            )

    def first_round(self) -> list[Cue]:
        random, cues = np.random.default_rng(abs(self.seed)), [self._rest()]
        for joint in self.rests:
            cues += self._alone(joint, random)
        if not (self.short or self.random_trials):
            # A pair's closing would belong to no grasp.
            joints = [joint for joint in self.rests if joint != GRIP or not self.grasps]
            few = len(joints) <= _ALL_PAIRS_UP_TO
            pairs = combinations(joints, 2) if few else pairwise(joints)
            cues += [self._together(pair, random) for pair in pairs]
            if self.control == "velocity":
                cues.append(replace(cues[0], kind="restless", duration_s=2 * cues[0].duration_s))
        return _numbered(cues, "")

    def in_posture(self, posture: str) -> list[Cue]:
        """Rest again, since holding the arm up takes muscle too, and each joint's efforts."""
        graded = [
            self._graded(joint, *way, _LATER_SHARE)
            for joint in self.rests
            for way in self._ways(joint)
        ]
        return _numbered([self._rest(), *graded], posture)

    def more_of(self, movements: Sequence[Wanted], after: int = 0) -> list[Cue]:
        """A trial for each, numbered on from `after`."""
        cues = [self._graded(joint, [end], grasp, _LATER_SHARE) for joint, end, grasp in movements]
        return _numbered(cues, MORE, after)

    def _ways(self, joint: str) -> list[tuple[list[float], str]]:
        """(ends to go to, grasp) for each of a joint's trials."""
        if joint == GRIP and self.grasps:
            return [*(([1.0], grasp) for grasp in self.grasps), ([0.0], "")]
        return [(ends_from(self.rests[joint]), "")]

    def _alone(self, joint: str, random: np.random.Generator) -> list[Cue]:
        rest, ways = self.rests[joint], self._ways(joint)
        if self.short:
            return [self._held(joint, *way) for way in ways]
        graded = [self._graded(joint, *way) for way in ways]
        if self.control == "velocity":
            # Each grasp has as many starts and ends in its own trial.
            quick = moves.bursts(rest, ends := ways[-1][0], random)
            trial_s = _BURSTS_SHARE * self.trial_s
            return [*graded, self._cue("bursts", (joint,), quick, 4 * len(ends) - 1, trial_s)]
        steady = self._cue("steady", (joint,), moves.steady(rest), 2, self.trial_s)
        if self.random_trials:
            wandering = moves.at_random(rest, random)
            return [steady, self._cue("random", (joint,), wandering, 1, self.trial_s)]
        return [steady, *graded]

    def _rest(self) -> Cue:
        resting = np.tile(list(self.rests.values()), (2, 1))
        return Cue("rest", (), max(3.0, round(self.trial_s / 4)), resting)

    def _held(self, joint: str, ends: Sequence[float], grasp: str) -> Cue:
        needed = 2 * len(ends) * max(int(self.trial_s / SHORT_TRIAL_S), 1) - 1
        cue = self._cue("held", (joint,), moves.held(self.rests[joint], ends), needed, None)
        return replace(cue, grasp=grasp)

    def _graded(self, joint: str, ends: Sequence[float], grasp: str, share: float = 1.0) -> Cue:
        straight_on = self.control == "position" and len(ends) > 1
        efforts = moves.graded(self.rests[joint], ends, 0.4 if straight_on else 0.9)
        needed = 2 * len(ends) * len(moves.EFFORTS) - 1
        cue = self._cue("graded", (joint,), efforts, needed, share * self.trial_s)
        return replace(cue, grasp=grasp)

    def _together(self, pair: tuple[str, ...], random: np.random.Generator) -> Cue:
        relax = self.control == "velocity"
        corners = moves.together([self.rests[joint] for joint in pair], random, relax)
        needed = 2 * len(moves.CORNERS) - 1 if relax else len(moves.CORNERS)
        return self._cue("together", pair, corners, needed, self.trial_s)

    def _cue(
        self,
        kind: Kind,
        joints: tuple[str, ...],
        course: Iterator[Move],
        needed: int,
        trial_s: float | None,
    ) -> Cue:
        times, places = moves.timed(course, [self.rests[j] for j in joints], needed, trial_s)
        steps = round(times[-1] * _RATE_HZ)
        leg = np.interp(np.linspace(0, times[-1], steps + 1), times, np.arange(len(times)))
        if kind != "steady":
            u = leg % 1
            leg = leg - u + u * u * (3 - 2 * u)
        path = np.tile(list(self.rests.values()), (steps + 1, 1))
        for joint, column in zip(joints, places.T, strict=True):
            path[:, list(self.rests).index(joint)] = np.interp(leg, np.arange(len(times)), column)
        return Cue(kind, joints, steps / _RATE_HZ, path)


def _numbered(cues: Sequence[Cue], name: str, after: int = 0) -> list[Cue]:
    return [replace(cue, round=name, number=number) for number, cue in enumerate(cues, after + 1)]
