"""Score a way of fitting on blocks that it never saw."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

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


def shifted(own: float | None, quick: float | None, quick_own: float | None) -> float | None:
    """The model's own figure, moved by the difference that a quicker method finds."""
    if own is None or quick is None or quick_own is None:
        return None
    return min(own + (quick - quick_own), 1.0)


def anchored(
    budgets: Sequence[Budget], joint: JointResult, model: PositionModel
) -> tuple[Budget, ...]:
    """The budgets, with the model's own figures in its own row."""
    if not budgets:
        return ()
    own = min(budgets, key=lambda b: (len({*model.labels} - {*b.sensors}), len(b.sensors)))
    return tuple(
        Budget(
            budget.sensors,
            shifted(joint.scores.velocity_r2, budget.velocity_r2, own.velocity_r2),
            shifted(joint.scores.free_run_r2, budget.free_run_r2, own.free_run_r2),
        )
        for budget in budgets
    )
