"""Today's recording beside a model's history."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_runtime.arrays import Bools, Floats
from msafe_trainer.judging.figures import rests_of
from msafe_trainer.judging.holding import LEAST_ROOM
from msafe_trainer.laws import refit_module
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.signals.matching import (
    find_label,
    for_model,
    signals_for,
)
from msafe_trainer.training.history import keeping
from msafe_trainer.training.history.patterns import (
    TURNS,
    distance,
    every_turn,
    known_mean,
    patterns_of,
    possible_movements,
)
from msafe_trainer.training.history.placement import Move, find_move
from msafe_trainer.training.history.rows import Rows

_LEAST_TRAVEL = 0.25
_RECENT = 12
# Patterns differ this much between repetitions, so a move that fits better has only been lucky.
_NOISE = 0.1
# A measured joint often goes a little past rest. Below this share of its other side, it may not.
_MINOR = 0.6


class Today:
    """signals: of the channels that the model knows and the recording has, without detail.

    live: those that are not flat. flat: the sensors that are.
    earlier: the recent calibrations' patterns. recorded: false if those come from a decoder.
    """

    def __init__(
        self, model: Model, recording: Recording, reselect: bool, omit: Sequence[str]
    ) -> None:
        present = [k for k in model.channels if find_label(k, recording.channels) is not None]
        labels = present if {*model.labels} <= {*present} else model.labels
        own = for_model(recording, model, need_movement=True, labels=labels)
        self.recording, self.omit = replace(own, grasps=model.grasps), omit
        self.model, self.reselect, self.law = model, reselect, refit_module(model)
        self.signals = signals = signals_for(model, self.recording, detail=False)
        _check_travel(signals, omit)
        envelope = signals.envelope
        flat = np.ptp(envelope, axis=0) <= 1e-9 * np.abs(envelope).max(axis=0, initial=1e-3)
        self.live = [label for label, dead in zip(labels, flat, strict=True) if not dead]
        self.flat = [label for label in model.labels if label not in self.live]
        if self.flat and not reselect:
            raise self._flat_error()
        self.history = model.history or keeping.reconstructed(
            model, signals, keeping.choose_sites(model, signals), self.law.prototypes(model)
        )
        if not {*self.history.movements} <= {*possible_movements(model)}:
            raise MsafeError(
                "the model's history names other movements. Strip it with `msafe history`."
            )
        self.ring = len(self.history.scales) == len(model.channels)
        codec, calibrations = keeping.codec_of(self.history, model), self.history.calibrations
        # What a lasting change has overruled is no guide to what is usual.
        since = max((k for k, each in enumerate(calibrations) if each.discount < 0.1), default=0)
        recent = [each for each in calibrations[since:] if each.patterns][-_RECENT:]
        recent = [each for each in recent if not each.holds] or recent
        self.earlier = [codec.decode(each.patterns) for each in recent]
        self.recorded = any(not each.holds for each in recent)
        self._means = patterns_of(
            replace(signals, scales=np.ones(len(labels))), model, self.history.movements
        )

    def _flat_error(self) -> MsafeError:
        advice = "" if self.reselect else ", or let --reselect replace it"
        return MsafeError(
            f"the sensor {self.flat[0]!r} is flat. Check its electrode and record again{advice}."
        )

    def levels(self, channels: Sequence[str], gains: Floats) -> Rows:
        """Today's patterns without detail, if those channels carried the sites at those gains."""
        own = [self.signals.channels.index(k) if k in self.live else -1 for k in channels]
        return self._means.at(own).amplified(1 / (gains * self.history.scales))

    @cached_property
    def usual(self) -> Rows | None:
        """The mean of the recent calibrations' patterns."""
        if not self.earlier:
            return None
        logs = known_mean(np.array([each.logs for each in self.earlier]), 0)[0]
        position = known_mean(np.array([each.position for each in self.earlier]), 0)[0]
        return Rows(logs.shape[1], logs, position, self.earlier[0].grasp)

    def best_move(self) -> Move:
        setup, usual, several = self.history.setup, self.usual, len(self.earlier) > 1
        if usual:
            near = every_turn(usual.logs[1:], self.ring and several)
            near = near[np.abs(TURNS) <= 1] if len(near) > 1 else near

            def loss(move: Move) -> float:
                # An armband lies up to a place either way from day to day. A model that followed
                # that could not read tomorrow's, so it learns those places instead.
                if move.places == 1 and several:
                    return np.inf
                own = self.levels(move.of(setup.channels), np.array(setup.gains)).logs[1:]
                apart = distance(own, usual.logs[1:] if move.to else near, 0.7)
                return float(apart.min()) ** 2 + _NOISE**2
        else:
            loss = self.law.move_loss(self.model, self.signals)
        if not (move := find_move(self.model, self.live, loss)):
            raise self._flat_error()
        return move

    def optional(self) -> Bools:
        """(movements,) those that may be absent: omitted on purpose, or a joint's minor side."""
        keys, known = self.history.movements, possible_movements(self.model)
        optional = np.array(
            [key.partition(" ")[0] in self.omit or key in self.omit for key in keys], bool
        )
        if self.usual:
            joints = np.array([known[key].joint for key in keys], np.intp)
            away = self.usual.position[1:] - rests_of(self.model)
            reach = np.nan_to_num(np.abs(away[np.arange(len(keys)), joints]))
            most = np.array([reach[joints == joint].max() for joint in joints])
            optional |= (reach < _MINOR * most) & np.isnan(self._means.logs[1:]).all(axis=1)
        return optional

    def without(self, keys: Sequence[str]) -> Recording:
        """The recording, with the position unknown during those movements."""
        model, trials = self.model, []
        for trial in self.recording.trials:
            position = trial.position.copy()
            for joint, direction, grasp in map(possible_movements(model).__getitem__, keys):
                own = model.joints[joint]
                away = (trial.position[:, joint] - own.low) / (own.high - own.low) - own.rest
                named = grasp < 0 or trial.labels == model.grasps[grasp]
                position[(direction * away > LEAST_ROOM / 2) & named] = np.nan
            trials.append(replace(trial, position=position))
        return replace(self.recording, trials=tuple(trials))


def _check_travel(signals: Signals, omit: Sequence[str]) -> None:
    for name, position in zip(signals.joints, signals.position.T, strict=True):
        travel = np.nanmax(position) - np.nanmin(position)
        least = 0 if name in [key[:-1] for key in omit] else _LEAST_TRAVEL
        if not least <= travel <= 1 / _LEAST_TRAVEL:
            raise MsafeError(
                f"{name!r} moves through {travel:.0%} of the model's range. Record each joint "
                "moving through its range, in the units that the model was trained on."
            )
