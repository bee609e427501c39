"""Score a way of fitting on blocks that it never saw."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from msafe_protocol.model import Model
from msafe_protocol.position import PositionModel
from msafe_trainer.judging.baseline import fit_plain
from msafe_trainer.judging.batch_decoder import BatchDecoder
from msafe_trainer.judging.decoders import ModelDecoder
from msafe_trainer.judging.evidence import Budget, JointResult
from msafe_trainer.judging.figures import Scorer, rests_of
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
