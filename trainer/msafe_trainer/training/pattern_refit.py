"""Refit a pattern stage on a history, and on other electrodes where that is allowed and pays.

The kernels and the readout stay. They hold the timing, of which one repetition says little.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msafe_protocol.model import Sensor
from msafe_protocol.position import PositionModel
from msafe_runtime.arrays import Bools, Floats, Ints
from msafe_runtime.law.pattern import unpacked
from msafe_trainer.judging.batch_decoder import BatchDecoder, step_numbers
from msafe_trainer.judging.figures import rests_of
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.signals.blocks import cut_blocks, kfold_blocks, runs
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.training.fitted import FittedModel
from msafe_trainer.training.history.pooling import Refit, apart_from, best_swaps, halves
from msafe_trainer.training.history.rows import Rows
from msafe_trainer.training.holdout import hold_out, with_spare
from msafe_trainer.training.kernels.features import Features, Shape, Space
from msafe_trainer.training.kernels.gating import at_rest, find_rest
from msafe_trainer.training.pattern.diagnostics import with_drives
from msafe_trainer.training.pattern.examples import FLOOR, OWN_GAIN, Examples, amplitudes_of
from msafe_trainer.training.pattern.familiarity import find_familiar
from msafe_trainer.training.pattern.fitting import LOST_SHARE, packed
from msafe_trainer.training.pattern.network import Network, TrainingSet, all_but_one, learn
from msafe_trainer.training.selection.subsets import Sensors

# (steps, rate): to compare electrodes, to learn the past, and to add today.
_CHOOSING, _PAST, _TODAY = (800, 0.012), (500, 0.006), (700, 0.006)
_ROWS, _CHOOSING_ROWS = 20_000, 2500
# The spread of each gain's logarithm. The days differ by themselves, so learning adds little. But
# one repetition shows no other posture, so more counts as familiar.
_OWN_GAIN, _FAMILIAR_GAIN = 0.08, 0.2


def tests_of(model: PositionModel, signals: Signals) -> list[list[slice]]:
    """Each fold's stretches, as the scorer takes them: with a warm-up before the scored rows."""
    if not model.pattern:
        blocks = cut_blocks(signals, model.window_s)
        return [[blocks[k] for k in test] for _, test in kfold_blocks(range(len(blocks)))]
    warm_up = round(BatchDecoder(model, signals).warm_up_s * signals.rate_hz)
    return [
        [
            slice(trial.start + max(run.start - warm_up, 0), trial.start + run.stop)
            for trial in signals.trials()
            for run in runs(test[trial])
            if run.stop > warm_up
        ]
        for test in halves(signals, rests_of(model))
    ]


def _network_of(model: PositionModel, channels: Sensors) -> Network:
    assert model.pattern
    return Network(
        channels, tuple(unpacked(each).astype(np.float32) for each in model.pattern.layers)
    )


def prototypes(model: PositionModel) -> Rows | None:
    """The familiar centres, with the poses that the network gives there."""
    if not (pattern := model.pattern):
        return None
    centres, count = unpacked(pattern.familiar), len(model.sensors)
    logs = centres[:, None].repeat(len(pattern.amplitude_s), axis=1).astype(np.float32)
    poses = _network_of(model, tuple(range(count))).outputs(logs)[:, : len(model.joints)]
    amplitudes = np.maximum(np.exp(centres) - pattern.floor, FLOOR / 20)
    return Rows(count, np.log(amplitudes), poses + rests_of(model), np.full(len(centres), -1))


def with_sensors(model: PositionModel, sensors: Sequence[Sensor]) -> PositionModel:
    """The same decoder, with each of its sensors replaced."""
    new = dict(zip(model.labels, (sensor.label for sensor in sensors), strict=True))
    joints = tuple(
        joint.model_copy(
            update={
                "kernels": tuple(
                    k.model_copy(update={"sensor": new[k.sensor]}) for k in joint.kernels
                )
            }
        )
        for joint in model.joints
    )
    return model.model_copy(update={"sensors": tuple(sensors), "joints": joints})


def refit_pattern(old: PositionModel, task: Refit) -> FittedModel:
    today, pooled, blocks = task.today, task.pooled(), cut_blocks(task.today, old.window_s)
    features = Features(today, blocks, Space(MethodSettings()), old.window_s)
    targets = np.hstack([pooled.position - rests_of(old), pooled.velocity]).astype(np.float32)
    amplitudes = amplitudes_of(pooled, pooled.scales).astype(np.float32)
    known = np.isfinite(targets[: len(today.time)]).all(axis=1)
    known &= step_numbers(np.diff(today.bounds)) > old.window_s * today.rate_hz
    tests = halves(today, rests_of(old))
    # Today's rows are in the block of the fold that tests them.
    block = np.full(len(targets), -1)
    block[: len(known)][known] = tests[1][known]

    def draw(learnt: Bools | bool) -> Ints:
        weights = task.pooled_weights(known & learnt)
        return np.random.default_rng(0).choice(len(weights), _ROWS, p=weights / weights.sum())

    everything = draw(True)
    quiet = np.quantile(amplitudes[everything, -1], 0.05, axis=0).astype(np.float32)
    examples = Examples(amplitudes, quiet, targets, block)
    before = tuple(today.channels.index(label) for label in old.labels)
    sensors = _choose(examples, everything, before, task)
    presence = all_but_one(len(sensors), LOST_SHARE)
    start = None if task.afresh else _network_of(old, sensors)
    # No fold may start from a network that has seen its blocks, so this one sees only the past.
    if task.past:
        start = learn(
            examples, TrainingSet(draw(False), sensors, presence, start), *_PAST, _OWN_GAIN
        )
    model = _on_sensors(old, task, features, sensors)

    def fit(rows: Ints) -> tuple[Network, PositionModel]:
        schedule = _TODAY if task.past else (_PAST[0] + _TODAY[0], _PAST[1])
        network = learn(examples, TrainingSet(rows, sensors, presence, start), *schedule, _OWN_GAIN)
        centres, radius = find_familiar(examples, rows, sensors, _FAMILIAR_GAIN)
        assert model.pattern
        layers = tuple(map(packed, network.layers))
        update = {"layers": layers, "familiar": packed(centres), "radius": radius}
        return network, model.model_copy(
            update={"pattern": model.pattern.model_copy(update=update)}
        )

    _, final = fit(everything)
    networks, models = zip(*(fit(draw(apart_from(t, today.rate_hz))) for t in tests), strict=True)
    fitted = hold_out(today, blocks, final, zip(models, tests_of(old, today), strict=True))
    own, losses = np.flatnonzero(block >= 0), _losses(examples, networks)
    fitted = with_spare(fitted, targets[own, : len(old.joints)].astype(float), losses)
    return described(fitted, today)


def described(fitted: FittedModel, signals: Signals) -> FittedModel:
    """With the electrodes that drive each movement."""
    model = fitted.model
    features = Features(
        signals, cut_blocks(signals, model.window_s), Space(MethodSettings()), model.window_s
    )
    examples = Examples.of(features, amplitudes_of(signals, signals.scales), rests_of(model))
    network = _network_of(model, tuple(map(signals.channels.index, model.labels)))
    movements = (with_drives(examples, signals, network, each) for each in fitted.movements)
    return replace(fitted, movements=tuple(movements))


def _choose(examples: Examples, rows: Ints, before: Sensors, task: Refit) -> Sensors:
    """By a network that has learnt to work with any set of that many candidates."""
    candidates, joints = task.candidates, examples.targets.shape[1] // 2
    if len(candidates) == len(before):
        return before

    def presence(random: np.random.Generator, count: int) -> Bools:
        return np.asarray(random.random((count, len(candidates))).argsort(axis=1) < len(before))

    network = learn(examples, TrainingSet(rows, candidates, presence), *_CHOOSING)
    logs, targets = examples.varied(
        rows[:_CHOOSING_ROWS], candidates, np.random.default_rng(0), OWN_GAIN
    )
    power = np.maximum((targets[:, :joints] ** 2).sum(axis=0), 1e-9)

    def loss(sensors: Sensors) -> float:
        errors = (network.outputs(logs, np.isin(candidates, sensors).astype(float)) - targets)[
            :, :joints
        ]
        return float(np.mean((errors**2).sum(axis=0) / power))

    return best_swaps(before, task, loss)


def _on_sensors(
    old: PositionModel, task: Refit, features: Features, sensors: Sensors
) -> PositionModel:
    """With today's limits and resting levels. An electrode that is new has no kernels."""
    model = with_sensors(old, [task.sensor_of(task.today.channels[k]) for k in sensors])
    shape, joints = Shape(model.window_s, model.compression, None), []
    for index, joint in enumerate(model.joints):
        assert joint.relax
        channels = [task.today.channels.index(kernel.sensor) for kernel in joint.kernels]
        batch = features.batch(shape, channels, index, range(len(features.blocks)))
        quiet = tuple(at_rest(batch, *find_rest(batch))[0].tolist())
        kernels = tuple(
            kernel if kernel.sensor in old.labels else kernel.from_dense(kernel.sensor, [])
            for kernel in joint.kernels
        )
        relax = joint.relax.model_copy(update={"quiet": quiet})
        joints.append(joint.model_copy(update={"kernels": kernels, "relax": relax}))
    return model.model_copy(update={"joints": tuple(joints)})


def _losses(examples: Examples, networks: Sequence[Network]) -> Floats:
    """(sensors, joints): how much the pose's held-out mean square error grows without each one."""
    count, joints, errors = len(networks[0].channels), examples.targets.shape[1] // 2, []
    kept: Floats = np.asarray(1 - np.eye(count + 1, count))
    for fold, network in enumerate(networks):
        rows = examples.rows_of([fold])
        logs, poses = examples.logs(rows, network.channels), examples.targets[rows, :joints]
        errors.append([network.outputs(logs, each)[:, :joints] - poses for each in kept])
    squares = (np.concatenate(errors, axis=1).astype(float) ** 2).mean(axis=1)
    return np.asarray(np.maximum(squares[:-1] - squares[-1], 0))
