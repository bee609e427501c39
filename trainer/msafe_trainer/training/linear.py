"""`--decoder linear` from start to end: kernels alone, which a version 1 file holds.

The whole procedure, selection and tuning included, runs once on everything for the model, and once
more per outer fold for figures that are truly held out.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace

from msafe_protocol.position import PositionModel
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.progress import Progress
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.blocks import FOLDS, cut_blocks, kfold_blocks
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.training.fitted import FittedModel
from msafe_trainer.training.holdout import hold_out, with_own_figures
from msafe_trainer.training.kernels.export import JointFit, build_model
from msafe_trainer.training.kernels.features import Batch, Features, Shape, Space
from msafe_trainer.training.kernels.fitting import Kernels, Tuning, fit_kernels
from msafe_trainer.training.kernels.gating import set_gate
from msafe_trainer.training.selection.alternatives import BudgetCurve, stability, substitutes
from msafe_trainer.training.selection.choice import Selection, SelectionConstraints, select, tune
from msafe_trainer.training.selection.subsets import Sensors


def joint_fit(batch: Batch, channels: Sensors, kernels: Kernels) -> JointFit:
    """Set the gate, and go from the modes to the bases."""
    space, weights = batch.space, kernels.weights @ batch.space.position.T
    rest, relax = set_gate(batch, kernels)
    return JointFit(
        channels=channels,
        coefficients=space.lag @ weights[:-1].reshape(len(channels), -1, weights.shape[1]),
        rest=rest,
        offset=tuple(weights[-1].tolist()),
        dead_band=kernels.dead_band,
        relax=relax,
    )


def train_linear(
    recording: Recording,
    signals: Signals,
    method: MethodSettings,
    constraints: SelectionConstraints,
    progress: Progress,
) -> FittedModel:
    window_s = max(constraints.windows_s)
    features = Features(signals, cut_blocks(signals, window_s), Space(method), window_s)
    done = iter(range(1, 2 * FOLDS + 3))

    def advance() -> None:
        progress(next(done) / (2 * FOLDS + 4))

    def fit(
        blocks: Sequence[int], final: bool
    ) -> tuple[PositionModel, Selection, Shape, list[Tuning]]:
        selection = select(features, blocks, constraints)
        advance()
        shape, tunings = tune(features, blocks, selection.shares, constraints)
        fits = []
        for joint, (share, tuning) in enumerate(zip(selection.shares, tunings, strict=True)):
            batch = features.joined(shape, share, joint, blocks)
            fits.append(joint_fit(batch, share, fit_kernels(batch, tuning)))
        advance()
        return (
            build_model(recording, signals, method, shape, fits, final=final),
            selection,
            shape,
            tunings,
        )

    model, whole, _, tunings = fit(range(len(features.blocks)), final=True)
    curve, folds = BudgetCurve(features, whole.subsets), []

    def fit_fold(train: Sequence[int], test: Sequence[int]) -> tuple[PositionModel, list[slice]]:
        model, selection, shape, tunings = fit(train, final=False)
        folds.append(selection)
        curve.add(train, test, selection.subsets, shape, tunings)
        return model, [features.blocks[block] for block in test]

    splits = kfold_blocks(range(len(features.blocks)))
    fitted = hold_out(signals, features.blocks, model, [fit_fold(*split) for split in splits])
    shares, replacements = (
        stability(features, whole, folds, constraints),
        substitutes(features, whole, constraints),
    )
    progress(1.0)
    return replace(
        fitted,
        joints=[
            replace(
                joint,
                stages=whole.proposals[index].named(signals.channels),
                budgets=with_own_figures(curve.budgets(index), joint, model),
                stability=shares[index],
                substitutes={k: other for k, other in replacements.items() if k in joint.sensors},
            )
            for index, joint in enumerate(fitted.joints)
        ],
        chosen={name: asdict(tuning) for name, tuning in zip(signals.joints, tunings, strict=True)},
        unconverged=sum(proposal.unconverged for proposal in whole.proposals),
    )
