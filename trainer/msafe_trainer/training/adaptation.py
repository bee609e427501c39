"""Recalibrate a model with a pattern stage, changing no more than the recording shows it must.

In order: nothing; the channels and their gains; the network, from its old weights. The kernels and
the readout stay, since they hold the timing, of which one repetition says little.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msafe_protocol.pattern import Pattern
from msafe_protocol.position import PositionModel
from msafe_runtime.arrays import Floats, Ints
from msafe_runtime.law.pattern import ADVISE_SHARE, centre_distance, unpacked
from msafe_runtime.safety.health import measure_limits
from msafe_trainer.judging.batch_decoder import BatchDecoder
from msafe_trainer.judging.figures import Scorer, rests_of
from msafe_trainer.judging.fit_to_wear import stored_skill
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.blocks import cut_blocks, kfold_blocks
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.training.fitted import FittedModel
from msafe_trainer.training.holdout import hold_out
from msafe_trainer.training.kernels.features import Features, Shape, Space
from msafe_trainer.training.kernels.gating import at_rest, find_rest
from msafe_trainer.training.pattern.examples import FLOOR, Examples, amplitudes_of
from msafe_trainer.training.pattern.familiarity import CENTRES, find_familiar
from msafe_trainer.training.pattern.fitting import LOST_SHARE, packed
from msafe_trainer.training.pattern.network import Network, TrainingSet, all_but_one, learn
from msafe_trainer.training.rotation import find_move, moved
from msafe_trainer.training.selection.subsets import Sensors

STEPS, RATE = 300, 0.003
# One repetition shows little of how amplitude varies, so it is varied much.
OWN_GAIN = 0.3
# For each new row, this many rehearse the first calibration. One repetition is one posture, and
# without them the network would forget the others.
REHEARSED = 0.5
# How much of the change in each electrode's peak is taken as a change of gain.
GAIN_SHARES = (0.5, 1.0)
# New gains must leave no more than this share of the loss.
GAIN_BAR = 0.6
# A loss this far above the old model's own calls for learning. An armband seldom turns by whole
# places, so after a move less is tolerated.
TOLERATED, TOLERATED_AFTER_MOVE = 0.1, 0.01
_USUAL_SKILL = 0.85
_REPETITION_S = 20.0
# Blocks shorter than a movement, or a fold would never have seen the one that it is scored on.
_BLOCKS = 18
_MOST_ROWS = 1500


class _OldNetwork:
    """The old network on the new recording, with its sensors on any channels at any scales."""

    def __init__(self, old: PositionModel, pattern: Pattern, features: Features) -> None:
        signals, self._pattern = features.signals, pattern
        rows = features.rows.T[features.valid.T]
        rows = rows[:: -(-len(rows) // _MOST_ROWS)]
        self._peaks, self._scales = signals.scales, np.array([s.scale for s in old.sensors])
        self._amplitudes = amplitudes_of(signals, signals.scales)[rows] * signals.scales
        self._poses = signals.position[rows] - rests_of(old)
        # A gentle repetition has little to explain, so the same error would look much worse.
        reach = np.abs(self._poses).max(axis=0) / np.maximum(rests_of(old), 1 - rests_of(old))
        self._power = (self._poses**2).sum(axis=0) / reach.clip(0.25, 1)
        self._own = [signals.channels.index(label) for label in old.labels]
        layers = tuple(unpacked(layer).astype(np.float32) for layer in pattern.layers)
        self.usual = 1 - min(stored_skill(old) or _USUAL_SKILL, 0.97)
        self.network = Network(tuple(range(len(self._own))), layers)

    def scales(self, order: Ints, share: float) -> Floats:
        return np.asarray(self._scales * (self._peaks[order[self._own]] / self._scales) ** share)

    def _logs(self, order: Ints, share: float) -> Floats:
        return np.log(self._amplitudes[..., order[self._own]] / self.scales(order, share) + FLOOR)

    def loss(self, order: Ints, share: float) -> float:
        """1 − the pose's skill, for a repetition at full effort."""
        poses = self.network.outputs(self._logs(order, share).astype(np.float32))
        errors = poses[:, : self._poses.shape[1]] - self._poses
        return float(np.mean((errors**2).sum(axis=0) / self._power))

    def best_share(self, order: Ints) -> float:
        """No gain is corrected for a loss that is usual."""
        plain = self.loss(order, 0.0)
        best = min(GAIN_SHARES, key=lambda share: self.loss(order, share))
        return best if self.usual + 0.03 < plain > self.loss(order, best) / GAIN_BAR else 0.0

    def unfamiliar(self, order: Ints, share: float) -> float:
        centres, kept = unpacked(self._pattern.familiar), np.ones(len(self._own))
        distances = centre_distance(self._logs(order, share)[:, -1], centres, kept)
        return float(np.mean(distances > self._pattern.radius**2))


def adapt(
    old: PositionModel, recording: Recording, signals: Signals, reselect: bool
) -> FittedModel:
    """`recording` and `signals` hold the old model's joints, and at least its sensors."""
    assert old.pattern
    space = Space(MethodSettings())
    features = Features(signals, cut_blocks(signals, old.window_s, _BLOCKS), space, old.window_s)
    trial = _OldNetwork(old, old.pattern, features)

    def loss(order: Ints) -> float:
        # A move that beats the usual loss has only been lucky.
        return max(trial.loss(order, trial.best_share(order)), trial.usual)

    move = find_move(old, signals, reselect, loss)
    model, notes = moved(old, signals, move)
    share = trial.best_share(move.order)
    fits = trial.loss(move.order, share) <= trial.usual + (
        TOLERATED_AFTER_MOVE if notes else TOLERATED
    )
    fits &= trial.unfamiliar(move.order, share) <= ADVISE_SHARE
    own = [signals.channels.index(label) for label in model.labels]
    scales = signals.scales.copy()
    scales[own] = trial.scales(move.order, share)
    features = Features(replace(signals, scales=scales), features.blocks, space, old.window_s)
    if notes or share or not fits:
        model = _remeasured(model, recording, features, own)
    folds = [(model, features.blocks)]
    if not fits:
        model, *others = _relearnt(model, trial.network, features, own)
        tests = [[features.blocks[block] for block in test] for _, test in _splits(features)]
        folds = list(zip(others, tests, strict=True))
        case = (
            "The pattern of the EMG has changed, so the network has learnt the new one too. "
            "Figures from one repetition flatter it: check it with `msafe evaluate` or `assess`."
        )
    elif notes or share:
        gains = ", ".join(
            f"{sensor.label} ×{scale / before_.scale:.2f}"
            for sensor, before_, scale in zip(model.sensors, old.sensors, scales[own], strict=True)
        )
        case = "The pattern of the EMG is as it was, so the network is kept."
        case += f" The electrodes' gains have changed, and are corrected: {gains}." * bool(share)
    else:
        case = "Nothing has changed, so the model is kept as it was."
    scorer = Scorer(signals).add(BatchDecoder(old, signals), features.blocks)
    before = np.mean([scores.skill or 0.0 for scores in scorer.scores(None, rests_of(old))])
    notes += (case, f"Before recalibration, its skill on this recording was {before:z.2f}.")
    fitted = hold_out(signals, features.blocks, model, folds)
    return replace(fitted, notes=notes)


def _splits(features: Features) -> list[tuple[list[int], list[int]]]:
    return kfold_blocks(range(len(features.blocks)))


def _remeasured(
    model: PositionModel, recording: Recording, features: Features, own: Sequence[int]
) -> PositionModel:
    """With the recording's scales, resting levels and health limits."""
    signals, shape = features.signals, Shape(model.window_s, model.compression, None)
    limits = measure_limits([trial.emg[:, own] for trial in recording.trials], model.conditioning)
    sensors = tuple(
        sensor.model_copy(
            update={
                "scale": float(signals.scales[k]),
                "quiet": float(signals.quiet[k]),
                "limits": limit,
            }
        )
        for sensor, k, limit in zip(model.sensors, own, limits, strict=True)
    )
    joints = []
    for index, joint in enumerate(model.joints):
        assert joint.relax
        channels = [signals.channels.index(kernel.sensor) for kernel in joint.kernels]
        batch = features.batch(shape, channels, index, range(len(features.blocks)))
        quiet = tuple(at_rest(batch, *find_rest(batch))[0].tolist())
        joints.append(
            joint.model_copy(update={"relax": joint.relax.model_copy(update={"quiet": quiet})})
        )
    return model.model_copy(update={"sensors": sensors, "joints": tuple(joints)})


def _relearnt(
    model: PositionModel, old: Network, features: Features, own: Sequence[int]
) -> list[PositionModel]:
    """The model from all the blocks, then one from each fold's."""
    signals, pattern, sensors = features.signals, model.pattern, tuple(own)
    assert pattern
    examples = Examples.of(features, amplitudes_of(signals, signals.scales), rests_of(model))
    everything = list(range(len(features.blocks)))
    steps = round(STEPS * min(max(features.seconds(everything) / _REPETITION_S, 1), 3))
    examples, models = _with_rehearsal(examples, old, pattern, sensors), []
    for blocks in (everything, *(train for train, _ in _splits(features))):
        rows = examples.rows_of(blocks)
        rehearsed = np.resize(examples.rows_of([-1]), round(REHEARSED * len(rows)))
        training_set = TrainingSet(
            np.append(rows, rehearsed),
            sensors,
            all_but_one(len(own), LOST_SHARE),
            Network(sensors, old.layers),
        )
        centres, radius = find_familiar(examples, rows, sensors, OWN_GAIN / 2)
        update = {
            "layers": tuple(
                map(packed, learn(examples, training_set, steps, RATE, OWN_GAIN).layers)
            ),
            # The first calibration's centres stay: it had more movements than one repetition.
            "familiar": packed(np.vstack([unpacked(pattern.familiar)[:CENTRES], centres])),
            "radius": max(radius, pattern.radius),
        }
        models.append(model.model_copy(update={"pattern": pattern.model_copy(update=update)}))
    return models


def _with_rehearsal(examples: Examples, old: Network, pattern: Pattern, own: Sensors) -> Examples:
    """With a block -1: the first calibration's centres, and the old network's outputs there."""
    logs = unpacked(pattern.familiar)[:CENTRES, None].repeat(len(pattern.amplitude_s), axis=1)
    amplitudes = np.zeros((len(logs), *examples.amplitudes.shape[1:]), np.float32)
    amplitudes[..., own] = (np.exp(logs) - FLOOR).clip(0)
    return replace(
        examples,
        amplitudes=np.vstack([examples.amplitudes, amplitudes]),
        targets=np.vstack([examples.targets, old.outputs(logs.astype(np.float32))]),
        blocks=np.append(examples.blocks, np.full(len(logs), -1)),
    )
