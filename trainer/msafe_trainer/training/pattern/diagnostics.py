"""What the networks can tell beyond the model's figures, without another run of the whole law."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msafe_runtime.arrays import Floats, Ints
from msafe_runtime.law.window import RAMP_S, compress
from msafe_trainer.judging.batch_decoder import followed
from msafe_trainer.judging.decoders import OfflineDecoder
from msafe_trainer.judging.evidence import Budget, Movement, Scores
from msafe_trainer.judging.figures import AWAY, Scorer, r_squared
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.training.pattern.examples import AMPLITUDE_S, FLOOR, Examples
from msafe_trainer.training.pattern.fitting import LOST_SHARE, FoldFit, PoseTrainer
from msafe_trainer.training.pattern.network import Network, TrainingSet, all_but_one, learn
from msafe_trainer.training.selection.subsets import Sensors

_STRONG_STEPS, _STRONG_RATE = 800, 0.01
_BUDGET_STEPS, _BUDGET_RATE = 150, 0.012
_STRONG_SMOOTH_S = 0.07
# An electrode drives a movement if it accounts for this share of what the strongest does.
_DRIVING = 0.35


def _held_out(
    examples: Examples, folds: Sequence[FoldFit], choices: Sequence[tuple[Network, Sensors]]
) -> Floats:
    """(rows, outputs): each fold's test rows, by its network with only those channels present."""
    outputs = np.full(examples.targets.shape, np.nan)
    for fold, (network, present) in zip(folds, choices, strict=True):
        rows, kept = examples.rows_of(fold.test), np.isin(network.channels, present)
        outputs[rows] = network.outputs(examples.logs(rows, network.channels), kept.astype(float))
    return outputs


def budgets_of(
    trainer: PoseTrainer, whole: FoldFit, folds: Sequence[FoldFit]
) -> list[list[Budget]]:
    """Per joint, the held-out R² of the pose with each number of sensors.

    The velocity's R² depends on a readout, which is fitted for the kept sensors alone.
    """
    examples, labels = trainer.examples, trainer.features.signals.channels
    budgets: list[list[Budget]] = [[] for _ in trainer.rests]
    for index, subset in enumerate(whole.choice.subsets):
        choices = []
        for fold in folds:
            own = fold.choice.subsets[: index + 1][-1]
            network = fold.choice.criterion.network.only(own)
            # The selection network has seldom seen so few channels, and would undersell them.
            if len(subset) < len(whole.choice.sensors):
                rows, presence = examples.rows_of(fold.train), all_but_one(len(own), 0)
                training_set = TrainingSet(rows, own, presence, network)
                network = learn(examples, training_set, _BUDGET_STEPS, _BUDGET_RATE)
            choices.append((network, own))
        poses = _held_out(examples, folds, choices)
        for joint, rows_so_far in enumerate(budgets):
            score = r_squared(examples.targets[:, joint].astype(float), poses[:, joint])
            rows_so_far.append(Budget(tuple(labels[k] for k in subset), None, score))
    return budgets


def losses_of(trainer: PoseTrainer, whole: FoldFit, folds: Sequence[FoldFit]) -> Floats:
    """(sensors, joints): how much the pose's held-out mean square error grows without each sensor.

    A fold that chose other electrodes loses the one most like it.
    """
    examples, joints = trainer.examples, len(trainer.rests)

    def error(sensor: int | None) -> Floats:
        choices = []
        for fold in folds:
            own = fold.network.channels
            lost = None if sensor is None else own[np.argmax(examples.likeness[sensor, own])]
            choices.append((fold.network, tuple(channel for channel in own if channel != lost)))
        errors = (_held_out(examples, folds, choices) - examples.targets)[:, :joints]
        return np.asarray((errors**2).mean(axis=0))

    return np.maximum([error(sensor) for sensor in whole.network.channels] - error(None), 0)


def with_drives(
    examples: Examples, signals: Signals, network: Network, movement: Movement
) -> Movement:
    """How much of the movement's pose is lost when each electrode stays at its resting level."""
    joint = signals.joints.index(movement.joint)
    rows: Ints = np.flatnonzero(movement.direction * examples.targets[:, joint] > AWAY)
    if not len(rows):
        return movement
    logs, true = examples.logs(rows, network.channels), examples.targets[rows, joint].mean()
    whole, drive = network.outputs(logs)[:, joint].mean(), {}
    for index, channel in enumerate(network.channels):
        calmed = logs.copy()
        calmed[..., index] = np.log(examples.quiet[channel] + FLOOR)
        lost = (whole - network.outputs(calmed)[:, joint].mean()) / true
        drive[signals.channels[channel]] = float(lost)
    ranked = sorted(drive, key=lambda label: -drive[label])
    least = min(_DRIVING * drive[ranked[0]], drive[ranked[0]])
    return replace(movement, drive=drive, electrodes=tuple(k for k in ranked if drive[k] >= least))


@dataclass(frozen=True)
class _StrongDecoder(OfflineDecoder):
    """A network alone: its pose is the position, and its speed the velocity."""

    trainer: PoseTrainer
    network: Network

    @property
    def warm_up_s(self) -> float:
        return self.trainer.constraints.windows_s[0] + RAMP_S

    def run(
        self, envelope: Floats, starts: Sequence[Floats], given: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        signals, steps = self.trainer.features.signals, np.arange(1, len(envelope) + 1)
        scaled = compress(envelope, signals.scales, 1) + FLOOR
        logs = np.log(followed(scaled, AMPLITUDE_S, signals.rate_hz, steps), dtype=np.float32)
        outputs = self.network.outputs(logs).astype(float)
        smoothed = followed(outputs, [_STRONG_SMOOTH_S], signals.rate_hz, steps)[:, 0]
        poses, speeds = np.split(np.array([smoothed] * len(starts)), 2, axis=2)
        return speeds, (poses + self.trainer.rests).clip(0, 1)


def strong_scores(trainer: PoseTrainer, folds: Sequence[FoldFit]) -> list[Scores]:
    """A network of the same kind on every channel, on the same folds."""
    features = trainer.features
    scorer, channels = Scorer(features.signals), tuple(range(len(features.signals.channels)))
    for fold in folds:
        training_set = TrainingSet(
            trainer.examples.rows_of(fold.train), channels, all_but_one(len(channels), LOST_SHARE)
        )
        network = learn(trainer.examples, training_set, _STRONG_STEPS, _STRONG_RATE)
        scorer.add(
            _StrongDecoder(trainer, network), [features.blocks[block] for block in fold.test]
        )
    return scorer.scores(None, trainer.rests)
