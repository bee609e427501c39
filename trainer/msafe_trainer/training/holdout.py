"""Score a way of fitting on blocks that it never saw."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from msafe_protocol.model import Model
from msafe_protocol.position import PositionModel
from msafe_runtime.arrays import Floats
from msafe_trainer.judging.baseline import fit_plain
from msafe_trainer.judging.batch_decoder import BatchDecoder
from msafe_trainer.judging.decoders import ModelDecoder
from msafe_trainer.judging.evidence import Budget, JointResult
from msafe_trainer.judging.figures import Scorer, rests_of
from msafe_trainer.judging.fit_to_wear import LEAST_FREE_RUN_R2, LEAST_SKILL
from msafe_trainer.signals.blocks import kfold_blocks
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.training.fitted import FittedModel

Folds = Iterable[tuple[PositionModel, Sequence[slice]]]


def hold_out(
    signals: Signals, blocks: Sequence[slice], final: PositionModel, folds: Folds
) -> FittedModel:
    """The model with its held-out figures, and the plain decoder's.

    folds: models, each with the blocks to which it owes nothing.
    """
    decoder = BatchDecoder if final.pattern else ModelDecoder
    ours, theirs = Scorer(signals), Scorer(signals)
    for model, tested in folds:
        ours.add(decoder(model, signals), tested)
    for train, test in kfold_blocks(range(len(blocks))):
        theirs.add(fit_plain(signals, [blocks[k] for k in train]), [blocks[k] for k in test])
    plain, rests = fit_plain(signals, blocks), rests_of(final)
    scores, baselines = ours.scores(decoder(final, signals), rests), theirs.scores(plain, rests)
    sensors = {j.name: tuple(kernel.sensor for kernel in j.kernels) for j in final.joints}
    joints = [
        JointResult(name, own, scores[index], baselines[index], ours.trace(index))
        for index, (name, own) in enumerate(sensors.items())
    ]
    movements = [replace(each, electrodes=sensors[each.joint]) for each in ours.movements(rests)]
    return FittedModel(final, joints, plain.weights, movements=tuple(movements))


def with_own_figures(
    budgets: Sequence[Budget], joint: JointResult, model: Model
) -> tuple[Budget, ...]:
    """The budgets, with the model's own figures in the row of its sensors."""
    own = Budget(model.labels, joint.scores.velocity_r2, joint.scores.free_run_r2)
    return tuple(own if {*budget.sensors} == {*model.labels} else budget for budget in budgets)


def with_spare(fitted: FittedModel, poses: Floats, losses: Floats) -> FittedModel:
    """With each joint's skill when a sensor is lost, and the model told which it can spare.

    poses: (rows, joints) from rest. losses: (sensors, joints), the growth of their squared error.
    """
    model, joints = fitted.model, fitted.joints
    assert model.pattern
    own = np.array([(j.scores.skill or 0.0, j.scores.free_run_r2 or 0.0) for j in joints]).T
    skills = own[0] - losses / np.maximum((poses**2).mean(axis=0), 1e-9)
    fit = own[1] - losses / np.maximum(poses.var(axis=0), 1e-9) >= LEAST_FREE_RUN_R2
    spare = tuple(len(fit) > 1 and all(each) for each in fit & (skills >= LEAST_SKILL))
    return replace(
        fitted,
        model=model.model_copy(
            update={"pattern": model.pattern.model_copy(update={"spare": spare})}
        ),
        joints=[
            replace(joint, without=dict(zip(model.labels, each, strict=True)))
            for joint, each in zip(joints, skills.T.tolist(), strict=True)
        ],
    )
