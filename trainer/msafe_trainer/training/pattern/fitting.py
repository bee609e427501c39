"""Fit a model with a pattern stage on all the blocks, and one on each outer fold's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from msafe_protocol.pattern import Matrix, Pattern
from msafe_protocol.position import PositionModel
from msafe_runtime.arrays import Floats
from msafe_trainer.judging.batch_decoder import followed, shrink, step_numbers
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.blocks import kfold_blocks, spread
from msafe_trainer.training.kernels.export import build_model
from msafe_trainer.training.kernels.features import Features, Shape, Space
from msafe_trainer.training.kernels.gating import find_rest
from msafe_trainer.training.pattern import readout
from msafe_trainer.training.pattern.examples import (
    AMPLITUDE_S,
    FLOOR,
    Examples,
    Singles,
    amplitudes_of,
)
from msafe_trainer.training.pattern.familiarity import find_familiar
from msafe_trainer.training.pattern.network import Network, TrainingSet, all_but_one, learn
from msafe_trainer.training.pattern.sensor_choice import (
    CAPACITY,
    SensorChoice,
    candidates_of,
    choose,
)
from msafe_trainer.training.selection.choice import (
    SelectionConstraints,
    first_shape,
    relevance_penalties,
    shortlist,
)
from msafe_trainer.training.selection.proposal import Proposal

# A longer recording has more to teach.
_STEPS_PER_S, _FEWEST_STEPS, _MOST_STEPS, _RATE = 6, 900, 2000, 0.008
# This share of the rows loses one electrode.
LOST_SHARE = 0.3
MOST_BLOCKS = 48


@dataclass(frozen=True)
class FoldFit:
    """What was fitted to the `train` blocks. The whole has no `test` blocks."""

    train: Sequence[int]
    test: Sequence[int]
    choice: SensorChoice
    network: Network


def packed(values: Floats | Singles) -> Matrix:
    rows, columns = values.shape
    return Matrix(rows=rows, columns=columns, values=values.astype("<f4").tobytes())


class PoseTrainer:
    """What the fits of all folds share. rests: (joints,) the relaxed positions."""

    def __init__(self, features: Features, constraints: SelectionConstraints) -> None:
        self.features, self.constraints, signals = features, constraints, features.signals
        self.blocks = range(len(features.blocks))
        shape = first_shape(features, constraints)
        self.rests = np.array(
            [
                find_rest(features.batch(shape, constraints.channels, joint, self.blocks))[0]
                for joint in range(len(signals.joints))
            ]
        )
        amplitudes = amplitudes_of(signals, signals.scales)
        self.examples = Examples.of(features, amplitudes, self.rests)
        self._logs = np.log(amplitudes + FLOOR, dtype=np.float32)

    def fit_folds(self, advance: Callable[[], None]) -> tuple[list[Proposal], list[FoldFit]]:
        """MSAFE's proposals on the whole, and the parts, the whole first."""
        features, constraints, parts = self.features, self.constraints, []
        proposals, penalties, listed = shortlist(features, self.blocks, constraints)
        candidates = candidates_of(proposals, listed, constraints)
        steps = round(_STEPS_PER_S * features.seconds(self.blocks))
        steps = min(max(steps, _FEWEST_STEPS), _MOST_STEPS)
        for train, test in [(list(self.blocks), []), *kfold_blocks(self.blocks)]:
            # Of a few channels, hardly any is left out, so a fold has nothing to learn from MSAFE.
            if test and len(constraints.channels) > CAPACITY:
                own, penalties, listed = shortlist(features, train, constraints)
                candidates = candidates_of(own, listed, constraints)
            elif test:
                penalties = relevance_penalties(features, train, constraints)
            choice = choose(self.examples, train, candidates, penalties, constraints)
            advance()
            sensors = choice.sensors
            training_set = TrainingSet(
                rows=self.examples.rows_of(train),
                channels=sensors,
                presence=all_but_one(len(sensors), LOST_SHARE),
                start=choice.criterion.network.only(sensors),
            )
            parts.append(
                FoldFit(train, test, choice, learn(self.examples, training_set, steps, _RATE))
            )
            advance()
        return proposals, parts

    def signals_of(self, network: Network, blocks: Sequence[int]) -> tuple[Floats, Floats]:
        """As `fit_readout` takes them, for every joint: each (joints, T, B, signals)."""
        features, rate_hz = self.features, self.features.signals.rate_hz
        stretches = [features.blocks[block] for block in blocks]
        lengths = np.array([stretch.stop - stretch.start for stretch in stretches])
        logs = np.vstack([self._logs[stretch][..., network.channels] for stretch in stretches])
        outputs = network.outputs(logs).astype(float)
        outputs = shrink(outputs, np.repeat([readout.DEAD_ZONE, 0], len(self.rests)))
        smoothed = followed(outputs, readout.SMOOTH_S, rate_hz, step_numbers(lengths))
        ends = np.cumsum(lengths)
        rows = features.rows[:, blocks] + ends - [stretch.stop for stretch in stretches]
        stride = features.rows[1, 0] - features.rows[0, 0]
        ahead = (
            sum(smoothed[np.minimum(rows + 1 + step, ends - 1)] for step in range(stride)) / stride
        )
        both = np.array([smoothed[rows], ahead]).reshape(2, *rows.shape, -1, 2, len(self.rests))
        return tuple(both.transpose(0, 5, 1, 2, 4, 3).reshape(2, len(self.rests), *rows.shape, -1))

    def build(self, recording: Recording, parts: Sequence[FoldFit]) -> list[PositionModel]:
        """One model for each part."""
        features, window_s = self.features, self.constraints.windows_s[0]
        # Finer functions of position fit only noise here: the network has taken the shape.
        method = MethodSettings(**dict(features.space.method) | {"spline_size": 4})
        cubic = Features(features.signals, features.blocks, Space(method), window_s)
        shape, models = Shape(window_s, 0.5, None), []
        for part in parts:
            sensors = part.network.channels
            blocks = spread(part.train, MOST_BLOCKS)
            signals, ahead = self.signals_of(part.network, blocks)
            readouts = [
                readout.fit_readout(
                    cubic.batch(shape, sensors, joint, blocks),
                    sensors,
                    signals[joint],
                    ahead[joint],
                    rest,
                )
                for joint, rest in enumerate(self.rests.tolist())
            ]
            centres, radius = find_familiar(
                self.examples, self.examples.rows_of(part.train), sensors
            )
            pattern = Pattern(
                amplitude_s=AMPLITUDE_S,
                floor=FLOOR,
                layers=tuple(map(packed, part.network.layers)),
                dead_zone=readout.DEAD_ZONE,
                smooth_s=readout.SMOOTH_S,
                weights=tuple(packed(each.weights) for each in readouts),
                familiar=packed(centres),
                radius=radius,
                spare=(False,) * len(sensors),
            )
            fits = [each.fit for each in readouts]
            models.append(
                build_model(
                    recording,
                    features.signals,
                    method,
                    shape,
                    fits,
                    final=not part.test,
                    pattern=pattern,
                )
            )
        return models
