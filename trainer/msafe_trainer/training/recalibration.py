"""`--from` for any control law: place the calibration, screen it, refit, and keep the better."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msafe_protocol.history import Calibration, History, Refusal
from msafe_protocol.model import Model
from msafe_trainer.judging.evidence import Recalibration, TrainingResult
from msafe_trainer.laws import refit_module
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.fingerprints import seen_trials
from msafe_trainer.training import record
from msafe_trainer.training.history import keeping
from msafe_trainer.training.history.patterns import best_turn, distance
from msafe_trainer.training.history.pooling import Refit, recall
from msafe_trainer.training.history.screening import screen
from msafe_trainer.training.history.today import Placed, Today
from msafe_trainer.training.settings import Settings

# Today's share of all that is learnt, by how many calibrations came before it.
_SHARES = (0.45, 0.3, 0.22, 0.15)
# Below this skill the old model is contradicted: today counts as a first recalibration would, and
# earlier days count less from now on. After a change that was refused twice, they hardly count.
_CONTRADICTED, _DISCOUNT = 0.45, 0.6
_LASTING_COUNT, _LASTING_SHARE, _LASTING_DISCOUNT = 3, 0.8, 0.05
# The share of the past that is turned to where the armband lies today. It helps today, and the
# rest helps tomorrow. More is turned if it has never lain within _NEW_PLACE places of there.
_TURNED_SHARE, _NEW_TURNED_SHARE, _NEW_PLACE = 0.2, 0.6, 0.35
# A new decoder must gain this much skill, and more if the patterns are as close as _SAME.
_LEAST_GAIN, _GAIN_IF_SAME, _SAME = 0.001, 0.01, 0.16
# A refused calibration repeats the one before if their patterns are this close.
_REPEATED = 0.35


def recalibrate(
    old: Model, recording: Recording, settings: Settings, omit: Sequence[str]
) -> TrainingResult:
    law = refit_module(old)
    old, notes = law.with_options(old, settings), []
    seen = seen_trials(recording, old)
    if any(seen) and not all(seen):
        fresh = tuple(t for t, known in zip(recording.trials, seen, strict=True) if not known)
        recording = replace(recording, trials=fresh)
        notes.append(f"{sum(seen)} trials are left out, since the model has learnt from them.")
    today = Today(old, recording, settings.reselect, omit)
    placed = today.placed()
    refusal, lasting = screen(placed.comparison()), False
    if all(seen) and not placed.words and (not refusal or refusal.spoiled == "missing_movement"):
        return _already_learnt(today)
    if refusal:
        pending = _pending(today, refusal)
        if not pending or pending.count < _LASTING_COUNT:
            return _refused(today, refusal, pending, stale=all(seen))
        lasting = refusal.spoiled != "missing_movement"
        if not lasting:
            today = Today(old, today.without(refusal.movements), settings.reselect, omit)
        placed = today.placed(moving=not lasting or refusal.spoiled == "other_person")
    result = _learn(today, placed, lasting)
    return replace(result, notes=(*notes, *result.notes))


def _learn(today: Today, placed: Placed, lasting: bool) -> TrainingResult:
    old, history, law = today.model, today.history, today.law
    count = sum(bool(each.patterns) for each in history.calibrations)
    share, discount = _SHARES[min(max(count, 1), len(_SHARES)) - 1], 1.0
    turned, words = _TURNED_SHARE, [*placed.words]
    if lasting:
        share, discount = _LASTING_SHARE, _LASTING_DISCOUNT
    elif len(placed.offsets) and np.abs(placed.offsets).min() >= _NEW_PLACE:
        share, turned = max(share, _SHARES[1]), _NEW_TURNED_SHARE
        if not words:
            words.append("The armband sits a little further round the arm than before.")
    elif count > 1 and placed.skill < _CONTRADICTED:
        share, discount = _SHARES[0], _DISCOUNT
    past, weights = recall(history, old, placed.signals, placed.means, placed.sites, turned)
    candidates, kept = placed.choice()
    task = Refit(
        placed.signals, past, weights, share, candidates, kept, placed.sensor_of, today.recording
    )
    result, skill = law.refit(placed.model, task)
    usual = placed.comparison().earlier
    same = len(usual) and distance(placed.means.logs[1:], usual[:, 1:], 0.7).min() < _SAME
    margin = _GAIN_IF_SAME if same or not len(usual) else _LEAST_GAIN
    # A decoder that was found unfit gives way to one that is about as good.
    margin = -_GAIN_IF_SAME if record.stored_warnings(old) else margin
    changes = [*placed.changes]
    if learnt := skill > placed.skill + margin:
        words.append(
            "The muscles' patterns have changed for good, so the model now goes by the new ones."
            if lasting
            else "The model has learnt today's patterns, and keeps the earlier ones."
        )
        changes.append("lasting change" if lasting else "learnt")
    else:
        result, skill = law.judge(placed.model, placed.signals), placed.skill
        words.append(
            "The patterns are as they were."
            if changes
            else "Nothing has changed that a new model would read better, so the old one is kept."
        )
    model = result.model
    dropped = [label for label in placed.model.labels if label not in model.labels]
    taken = [label for label in model.labels if label not in placed.model.labels]
    if taken:
        words.append(f"It now reads {', '.join(taken)} in place of {', '.join(dropped)}.")
        changes.append(f"{len(taken)} other electrode{'s' * (len(taken) > 1)}")
    outcome = Recalibration(
        "updated" if changes else "kept",
        " ".join(words),
        skill_before=today.skill,
        skill_after=skill,
    )
    codec = keeping.codec_of(history, old)
    before = "" if today.skill is None else f"{today.skill:z.2f} to "
    added = Calibration(
        number=history.calibrations[-1].number + 1,
        date=keeping.today(),
        change=f"{', '.join(changes) or 'nothing'}; skill {before}{skill:z.2f}",
        patterns=codec.encode(placed.means),
        excerpts=placed.excerpts(),
        discount=discount,
        setup=keeping.setup_of(model.sensors, placed.channels, placed.gains),
    )
    result = record.carried_over(result, old, today.recording, placed.renamed, learnt, added.number)
    return _finished(result, keeping.with_calibration(history, added), outcome)


def _pending(today: Today, refusal: Recalibration) -> Refusal | None:
    """The refusal as the history remembers it, counted on if it repeats the one before."""
    if refusal.spoiled in (None, "no_pattern"):
        return None
    history, own = today.history, today.unmoved.means
    codec, before, count = keeping.codec_of(history, today.model), history.refused, 1
    content, kind = codec.encode(own), " ".join([str(refusal.spoiled), *refusal.electrodes])
    if before and before.patterns == content:
        return before
    if before and before.kind == kind:
        earlier = codec.decode(before.patterns).logs[1:]
        _, turned = best_turn(own.logs[1:], earlier, today.ring)
        count += before.count * bool(distance(own.logs[1:], turned, 0.5) < _REPEATED)
    return Refusal(kind=kind, count=count, patterns=content)


def _refused(
    today: Today, refusal: Recalibration, pending: Refusal | None, stale: bool
) -> TrainingResult:
    """The old model, with its figures on this recording. Its file keeps the verdict that it had."""
    old = today.model
    result = record.of_unchanged(today.law.judge(old, today.unmoved.signals), old, stale)
    summary = f"{refusal.summary} The model is unchanged."
    outcome = replace(refusal, summary=summary, skill_before=today.skill, skill_after=today.skill)
    history = today.history.model_copy(update={"refused": pending}) if pending else old.history
    return _finished(result, history, outcome)


def _already_learnt(today: Today) -> TrainingResult:
    old = today.model
    result = record.of_unchanged(today.law.judge(old, today.unmoved.signals), old, seen=True)
    outcome = Recalibration(
        "refused",
        "The model has already learnt from this recording, so it and its verdict are unchanged.",
        "To recalibrate, make a new recording.",
        "already_learnt",
    )
    return _finished(result, old.history, outcome)


def _finished(
    result: TrainingResult, history: History | None, outcome: Recalibration
) -> TrainingResult:
    notes = [f"{outcome.summary} {outcome.remedy}".strip()]
    if outcome.skill_before is not None and not outcome.spoiled:
        notes.append(
            f"Before recalibration, its skill on this recording was {outcome.skill_before:z.2f}."
        )
    return replace(
        result,
        model=result.model.model_copy(update={"history": history}),
        notes=(*notes, *result.notes),
        recalibration=outcome,
    )
