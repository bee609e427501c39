"""What `--from` needs of position control. Signals hold at least the model's sensors."""

from dataclasses import replace
from itertools import chain

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.position import PositionModel
from msafe_trainer.judging.batch_decoder import BatchDecoder
from msafe_trainer.judging.decoders import ModelDecoder
from msafe_trainer.judging.evidence import Scores, TrainingResult
from msafe_trainer.judging.figures import Scorer, rests_of
from msafe_trainer.judging.holding import ONE_WAY, holds, one_way_warnings, relaxing
from msafe_trainer.signals.blocks import cut_blocks
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.training import record
from msafe_trainer.training.fitted import FittedModel
from msafe_trainer.training.history.pooling import Refit
from msafe_trainer.training.holdout import hold_out
from msafe_trainer.training.kernel_refit import plain_loss, refit_kernels
from msafe_trainer.training.pattern_refit import (
    described,
    prototypes,
    refit_pattern,
    tests_of,
    with_sensors,
)
from msafe_trainer.training.position import result_of
from msafe_trainer.training.settings import Settings

__all__ = ["judge", "move_loss", "prototypes", "refit", "skill_on", "with_options", "with_sensors"]

# For a model with no patterns in its history: a loss for each way that the electrodes may lie.
move_loss = plain_loss
_CAUSE = "Check the electrodes' contact and places, and recalibrate with clear, firm movements."


def with_options(model: PositionModel, settings: Settings) -> PositionModel:
    """The model as the options of `--from` change it, before anything is learnt."""
    if model.response != "velocity":
        raise MsafeError("--from needs a model of velocity, and this one predicts acceleration.")
    if not settings.on_relax:
        return model
    model, stored = relaxing(model, settings.on_relax), record.stored_warnings(model)
    warnings = {
        joint.name: [
            *(text for text in stored.get(joint.name, ()) if not text.startswith(ONE_WAY)),
            *one_way_warnings(joint),
        ]
        for joint in model.joints
    }
    return model.model_copy(update={"training": model.training | {"warnings": warnings}})


def skill_on(model: PositionModel, signals: Signals) -> float:
    """One figure, up to 1, on the same rows as `refit` holds out."""
    decoder = (BatchDecoder if model.pattern else ModelDecoder)(relaxing(model, "return"), signals)
    scorer = Scorer(signals).add(decoder, chain(*tests_of(model, signals)))
    return _mean_skill(scorer.scores(None, rests_of(model)))


def judge(model: PositionModel, signals: Signals) -> TrainingResult:
    """The model as it is, with its figures and verdict on signals that it has not seen."""
    returning, blocks = relaxing(model, "return"), cut_blocks(signals, model.window_s)
    fitted = hold_out(
        signals, blocks, returning, [(returning, [*chain(*tests_of(model, signals))])]
    )
    result = _result(model, signals, described(fitted, signals) if model.pattern else fitted)
    own = {"held_out": result.model.training["held_out"]}
    return replace(result, model=result.model.model_copy(update={"training": own}))


def refit(model: PositionModel, task: Refit) -> tuple[TrainingResult, float]:
    """A new decoder with its held-out figures and verdict, and its skill as `skill_on` gives it."""
    if model.pattern:
        fitted = refit_pattern(relaxing(model, "return"), task)
    else:
        assert task.recording
        fitted = refit_kernels(relaxing(model, "return"), task.recording)
    return _result(model, task.today, fitted), _mean_skill([j.scores for j in fitted.joints])


def _result(old: PositionModel, signals: Signals, fitted: FittedModel) -> TrainingResult:
    return result_of(signals, fitted, "hold" if holds(old) else "return", _CAUSE)


def _mean_skill(scores: list[Scores]) -> float:
    skills = [each.skill for each in scores if each.skill is not None and each.moved]
    return float(np.mean(skills)) if skills else 0.0
