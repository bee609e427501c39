"""An arm that answers with pieces of a real recording, picked by the wanted movement and effort.

A piece is a stretch in which the recorded pose was held. It plays on unbroken while the wish stays
the same, so a hold wavers as the person's own did. Between the recorded efforts the nearest piece
is scaled. Independent EMG adds in power, so pieces are mixed with weights whose squares sum to one.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.detection import choose_conditioning
from msafe_trainer.simulation.holds import AT_REST, Movement, Ranges, find_holds

_SAME_EFFORT = 0.1


class _Tape:
    """The pieces of one movement at one effort, end to end in a random order, round and round."""

    def __init__(self, pieces: Sequence[Floats], random: np.random.Generator) -> None:
        self._samples = np.vstack([pieces[k] for k in random.permutation(len(pieces))]).copy("C")
        self._at = int(random.integers(len(self._samples)))

    def play(self, count: int) -> Floats:
        self._at += count
        return self._samples.take(np.arange(self._at - count, self._at), axis=0, mode="wrap")


class RecordedArm:
    """A pose is each joint's stretch from rest, as a share of its range."""

    def __init__(self, recording: Recording, ranges: Ranges, seed: int = 0) -> None:
        self.rate_hz, self.labels = recording.rate_hz, recording.channels
        holds = find_holds(recording, ranges)
        every = np.vstack([trial.emg for trial in recording.trials])
        self._raw = choose_conditioning(recording).kind == "raw"
        self._offset = every.mean(axis=0) if self._raw else every.min(axis=0)
        poses = np.array([hold.pose for hold in holds])
        self._reach = np.maximum([-poses.min(axis=0), poses.max(axis=0)], AT_REST)
        held: dict[Movement, dict[str, dict[float, list[Floats]]]] = defaultdict(dict)
        for hold in holds:
            efforts = held[hold.movement].setdefault(hold.grasp, {})
            effort = float(np.abs(self._efforts(hold.pose) * hold.movement).max())
            effort = next((e for e in efforts if abs(e - effort) < _SAME_EFFORT), effort)
            efforts.setdefault(effort, []).append(hold.emg - self._offset)
        random = np.random.default_rng(seed)
        self._tapes = {
            movement: {
                grasp: {effort: _Tape(pieces, random) for effort, pieces in efforts.items()}
                for grasp, efforts in grasps.items()
            }
            for movement, grasps in held.items()
        }
        self._resting = self._tapes[(0,) * len(recording.joints)][""][0.0]
        self.grasps = {hold.grasp for hold in holds} - {""}

    def knows(self, movement: Movement) -> bool:
        """Whether the person made this very movement."""
        return movement in self._tapes

    def _efforts(self, pose: Floats) -> Floats:
        """As shares of the furthest that each joint went that way: a grip has twice a wrist's."""
        return pose / np.where(pose < 0, *self._reach)

    def step(self, pose: Floats, samples: int, grasp: str = "") -> Floats:
        """The next (samples, channels) of EMG. `grasp` is the way to close the grip.

        The joints that are wanted furthest make a movement alone, and are joined by each next one
        up to its smaller effort. A combination that was never recorded is the sum of its joints'
        own movements, and a direction that was never recorded is not made.
        """
        wanted = self._efforts(pose).tolist()
        order = sorted(range(len(wanted)), key=lambda joint: -abs(wanted[joint]))
        efforts = [*(abs(wanted[joint]) for joint in order), 0.0]
        powers: dict[Movement, float] = defaultdict(float)
        for rank in range(len(order)):
            moving = order[: rank + 1]
            whole = _directions(wanted, moving)
            for part in (
                [whole] if self.knows(whole) else [_directions(wanted, [k]) for k in moving]
            ):
                powers[part] += efforts[rank] ** 2 - efforts[rank + 1] ** 2
        parts, resting = [], 1.0
        for movement, power in powers.items():
            if power and (grasps := self._tapes.get(movement)):
                tapes = grasps.get(grasp) or next(iter(grasps.values()))
                effort = min(abs(z) for z, sign in zip(wanted, movement, strict=True) if sign)
                nearest = min(tapes, key=lambda recorded: abs(recorded - effort))
                parts.append(power**0.5 / nearest * tapes[nearest].play(samples))
                resting -= power / nearest**2
        parts.append(max(resting, 0) ** 0.5 * self._resting.play(samples))
        mixed = np.sum(parts, axis=0) if self._raw else np.linalg.norm(parts, axis=0)
        return np.asarray(self._offset + mixed)


def _directions(pose: Sequence[float], moving: Sequence[int]) -> Movement:
    return tuple((z > 0) - (z < 0) if joint in moving else 0 for joint, z in enumerate(pose))
