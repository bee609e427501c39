"""Default training from start to end: a pattern stage for all joints together, with its evidence.

Selection and fitting run once on everything for the model, and once more per outer fold for
figures that are held out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_trainer.judging.evidence import JointResult
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.progress import Progress
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.blocks import FOLDS, cut_blocks
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.training.fitted import FittedModel
from msafe_trainer.training.holdout import hold_out, with_own_figures, with_spare
from msafe_trainer.training.kernels.features import Features, Space
from msafe_trainer.training.linear import train_linear
from msafe_trainer.training.pattern import diagnostics
from msafe_trainer.training.pattern.fitting import PoseTrainer
from msafe_trainer.training.selection.alternatives import resamples, shares_chosen
from msafe_trainer.training.selection.choice import SelectionConstraints, kernel_criteria
from msafe_trainer.training.selection.subsets import Sensors, total_loss

WINDOW_S = 1 / 3
# Kernels alone cannot lose an electrode, nor notice unfamiliar EMG. So they must be this much
# better in the free run's R², and no worse in the velocity's.
_WORTH = 0.08
_LEFT_OUT = (
    "The pattern stage is left out: kernels alone did better in cross-validation. `--decoder "
    "pattern` keeps it, and with it the means to lose an electrode and to notice unfamiliar EMG."
)


def train_pattern(
    recording: Recording,
    signals: Signals,
    method: MethodSettings,
    constraints: SelectionConstraints,
    progress: Progress,
    *,
    optional: bool,
) -> FittedModel:
    """optional: whether to leave the pattern stage out where it does not pay."""
    window_s = WINDOW_S if WINDOW_S in constraints.windows_s else constraints.windows_s[0]
    features = Features(signals, cut_blocks(signals, window_s), Space(method), window_s)
    trainer, done = (
        PoseTrainer(features, replace(constraints, windows_s=(window_s,))),
        iter(range(1, 99)),
    )

    def advance() -> None:
        progress(next(done) / (2 * FOLDS + 6))

    proposals, (whole, *folds) = trainer.fit_folds(advance)
    model, *others = trainer.build(recording, [whole, *folds])
    advance()
    tests = [[features.blocks[block] for block in fold.test] for fold in folds]
    fitted = hold_out(signals, features.blocks, model, zip(others, tests, strict=True))
    advance()
    if optional and _kernels_come_close(trainer, whole.choice.sensors, fitted.joints):
        linear = train_linear(recording, signals, method, constraints, lambda _: None)
        if (_figures(linear.joints) - _figures(fitted.joints) > (0, _WORTH)).all():
            progress(1.0)
            return replace(linear, notes=(_LEFT_OUT,))

    labels, choice = signals.channels, whole.choice
    chosen = [fold.choice.sensors for fold in folds]
    chosen += [
        choice.again(part, trainer.constraints) for part in resamples(choice.criterion.blocks)
    ]
    replacements = {sensor: choice.substitute(sensor) for sensor in choice.sensors}
    budgets, strong = (
        diagnostics.budgets_of(trainer, whole, folds),
        diagnostics.strong_scores(trainer, folds),
    )
    poses = trainer.examples.targets[:, : len(model.joints)].astype(float)
    fitted = with_spare(fitted, poses, diagnostics.losses_of(trainer, whole, folds))
    progress(1.0)
    return replace(
        fitted,
        joints=[
            replace(
                joint,
                stages=proposals[index].named(labels),
                budgets=with_own_figures(budgets[index], joint, model),
                stability=shares_chosen(chosen, labels),
                substitutes={
                    labels[k]: labels[by] for k, by in replacements.items() if by is not None
                },
                strong=strong[index],
            )
            for index, joint in enumerate(fitted.joints)
        ],
        movements=tuple(
            diagnostics.with_drives(trainer.examples, signals, whole.network, m)
            for m in fitted.movements
        ),
        unconverged=sum(proposal.unconverged for proposal in proposals),
    )


def _figures(joints: Sequence[JointResult]) -> Floats:
    """The velocity's R² and the free run's, as means over the joints."""
    figures = [(joint.scores.velocity_r2 or 0, joint.scores.free_run_r2 or 0) for joint in joints]
    return np.asarray(np.mean(figures, axis=0))


def _kernels_come_close(
    trainer: PoseTrainer, sensors: Sensors, joints: Sequence[JointResult]
) -> bool:
    """By one linear fit on the same electrodes. Only then is training them worth its time."""
    penalties = np.zeros(len(trainer.features.signals.channels))
    criteria = kernel_criteria(
        trainer.features, trainer.blocks, sensors, penalties, trainer.constraints
    )
    loss = total_loss(criteria, [sensors]).sum() / len(joints)
    return bool(2 - loss > _figures(joints).sum() + _WORTH)
