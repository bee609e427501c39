"""How well a hand can be steered: the figures of velocity control, and its verdict."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from msafe_protocol.velocity import VelocityModel
from msafe_runtime.arrays import Bools, Floats, Ints
from msafe_runtime.law.bases import window_samples
from msafe_runtime.law.steering import CERTAIN, DOUBTFUL
from msafe_runtime.motions import movement_name
from msafe_trainer.judging.recognition import Recognition, recognise
from msafe_trainer.judging.steering_scores import GraspScore, MovementScore, SteeringScores
from msafe_trainer.signals.blocks import runs
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.signals.gestures import Gestures, stretches

# Recognition is judged at this effort and above, where the recording has such efforts.
_CLEAR_EFFORT = 0.3
_LEAST_REST_S, _STEP_S, _MOST_STEPS = 2.0, 0.6, 3


@dataclass
class SteeringScorer:
    """Pools the rows that each of several models has never seen.

    Travel is that of a hand kept at rest, so that no end stop hides a wrong command.
    """

    gestures: Gestures
    rate_hz: float
    joints: tuple[str, ...]
    _rows: list[Ints] = field(default_factory=list)
    _velocity: list[Floats] = field(default_factory=list)
    _probabilities: list[Floats] = field(default_factory=list)
    _unfamiliar: list[Bools] = field(default_factory=list)
    _delays: defaultdict[tuple[int, int], list[tuple[float, float]]] = field(
        default_factory=lambda: defaultdict(list)
    )

    def add(
        self, model: VelocityModel, signals: Signals, tested: Bools, lost: int | None = None
    ) -> None:
        """signals: of the model's sensors. tested: (rows,)."""
        lead = window_samples(model.window_s, self.rate_hz)
        for trial in signals.trials():
            for run in runs(tested[trial]):
                rows = np.arange(trial.start + max(run.start - lead, 0), trial.start + run.stop)
                if len(rows) > lead:
                    found = recognise(model, signals, rows, lost)
                    self._rows.append(rows[lead:])
                    self._velocity.append(found.velocities(slice(lead, None)))
                    self._probabilities.append(found.probabilities[lead:])
                    self._unfamiliar.append(found.unfamiliar[lead:])
        self._time_steps(model, signals, tested, lost)

    def _time_steps(
        self, model: VelocityModel, signals: Signals, tested: Bools, lost: int | None
    ) -> None:
        """Splice rest, a held contraction and rest again, so that the EMG changes at once."""
        gestures, length = self.gestures, round(_STEP_S * self.rate_hz)
        held = np.where(gestures.steady & tested, gestures.label, -1)
        rest = np.flatnonzero(held == 0)
        holds = [
            r for r in stretches(signals, held) if held[r.start] > 0 and r.stop - r.start >= length
        ]
        counts = Counter[int]()
        for run in sorted(holds, key=lambda r: -abs(gestures.effort[r]).max()) if len(rest) else ():
            (joint, way), *others = gestures.taught[held[run.start]].movements
            counts[held[run.start]] += 1
            if others or counts[held[run.start]] > _MOST_STEPS:
                continue
            middle, quiet = (run.start + run.stop - length) // 2, np.resize(rest, length)
            found = recognise(
                model, signals, np.hstack([quiet, middle + np.arange(length), quiet]), lost
            )
            speed = way * found.velocities(slice(length, None))[:, joint]
            if (usual := speed[length // 2 : length].mean()) > 0:
                moving = np.flatnonzero(speed > 0.2 * usual)
                self._delays[joint, way].append((moving[0] + 1, max(moving[-1] + 2 - length, 0)))

    @property
    def unfamiliar(self) -> float | None:
        return float(np.concatenate(self._unfamiliar).mean()) if self._rows else None

    def scores(self, model: VelocityModel) -> SteeringScores:
        if not self._rows:
            return SteeringScores(
                tuple(
                    self._movement(own, np.zeros(0, np.intp), np.zeros((0, len(self.joints))))
                    for own in self.gestures.movements
                )
            )
        gestures, rows, velocity = (
            self.gestures,
            np.concatenate(self._rows),
            np.vstack(self._velocity),
        )
        allowed, steered = gestures.allowed[rows], ~np.isin(self.joints, model.follows_effort)
        up, down = (allowed @ _signs(gestures, way) for way in (1, -1))
        travel = abs(velocity) * steered * allowed.any(axis=1, keepdims=True)
        wrong = (travel * ~np.where(velocity > 0, up, down)).sum(axis=0) / max(travel.sum(), 1e-9)
        resting = gestures.steady[rows] & (gestures.label[rows] == 0)
        enough = resting.sum() >= _LEAST_REST_S * self.rate_hz
        creep = 60 * travel[resting].mean(axis=0) if enough else ()
        grasps, drop = _grasps(gestures, rows, np.vstack(self._probabilities))
        return SteeringScores(
            movements=tuple(self._movement(own, rows, velocity) for own in gestures.movements),
            wrong_travel=dict(zip(self.joints, wrong.tolist(), strict=True)),
            creep_per_min=dict(zip(self.joints, map(float, creep), strict=False)),
            grasps=grasps,
            drop=drop,
        )

    def _movement(self, movement: tuple[int, int], rows: Ints, velocity: Floats) -> MovementScore:
        (joint, way), gestures = movement, self.gestures
        own = _asked(gestures, movement, rows)
        name = self.joints[joint]
        if not own.any():
            return MovementScore(name, way)
        label, velocity = gestures.label[rows[own]], velocity[own]
        others = {
            movement_name(self.joints[j], w): float(
                ((w * velocity[:, j] > 0) & ~_signs(gestures, w)[label, j]).mean()
            )
            for j, w in gestures.movements
        }
        taken_for = max(others, key=others.__getitem__)
        start_s, stop_s = [
            float(median(steps)) / self.rate_hz
            for steps in zip(*self._delays[movement], strict=True)
        ] or (None, None)
        return MovementScore(
            joint=name,
            direction=way,
            recognised=float((way * velocity[:, joint] > 0).mean()),
            taken_for=taken_for if others[taken_for] >= 0.005 else None,
            confusion=others[taken_for],
            start_s=start_s,
            stop_s=stop_s,
        )


def _signs(gestures: Gestures, way: int) -> Bools:
    """(taught, joints): whether the gesture moves the joint that way."""
    joints = range(len(gestures.rests))
    return np.array([[(j, way) in own.movements for j in joints] for own in gestures.taught])


def _asked(gestures: Gestures, movement: tuple[int, int], rows: Ints) -> Bools:
    """Which of the rows hold that movement steadily."""
    joint, way = movement
    own = gestures.steady[rows] & _signs(gestures, way)[gestures.label[rows], joint]
    clear = own & (abs(gestures.effort[rows, joint]) >= _CLEAR_EFFORT)
    return np.asarray(clear if clear.any() else own)


def quick_recognition(gestures: Gestures, rows: Ints, found: Recognition) -> Floats:
    """(2, movements): in how many rows the network opens each one's gate, and of how many."""
    counts = []
    for joint, way in gestures.movements:
        own = _asked(gestures, (joint, way), rows)
        probability = found.probabilities[own] @ _signs(gestures, way)[:, joint]
        opened = (probability > (DOUBTFUL + CERTAIN) / 2) & ~found.unfamiliar[own]
        counts.append((opened.sum(), own.sum()))
    return np.array(counts, dtype=float).T


def _grasps(
    gestures: Gestures, rows: Ints, probabilities: Floats
) -> tuple[tuple[GraspScore, ...], tuple[str, ...]]:
    """Each grasp's figures, and those to drop so that the others are no longer confused."""
    of_gesture = [own.grasp for own in gestures.taught]
    names = list(dict.fromkeys(filter(None, of_gesture)))
    member = np.array([[own == name for name in names] for own in of_gesture], dtype=bool)
    votes, made = probabilities @ member, member[gestures.label[rows]] & gestures.steady[rows, None]

    def scored(kept: Sequence[int]) -> list[GraspScore]:
        scores = []
        for k in (k for k in kept if made[:, k].any()):
            chosen = np.bincount(votes[made[:, k]][:, kept].argmax(axis=1), minlength=len(kept))
            shares = dict(zip(kept, (chosen / chosen.sum()).tolist(), strict=True))
            right, other = shares.pop(k), max(shares, key=shares.__getitem__, default=None)
            confusion = 0.0 if other is None else shares[other]
            scores.append(
                GraspScore(
                    names[k],
                    right,
                    names[other] if other is not None and confusion >= 0.005 else None,
                    confusion,
                )
            )
        return scores

    kept = list(range(len(names)))
    every = scored(kept)
    while len(kept) > 1 and any(own.confused for own in scored(kept)):
        # Of equally good choices, the grasp that was named last goes.
        kept.remove(
            max(
                reversed(kept),
                key=lambda out: round(
                    min((s.chosen for s in scored([k for k in kept if k != out])), default=0), 2
                ),
            )
        )
    return tuple(every), tuple(name for k, name in enumerate(names) if k not in kept)
