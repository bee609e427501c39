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
from msafe_trainer.training.history.placed import Placed, as_before, best_placed
from msafe_trainer.training.history.pooling import Refit, recall
from msafe_trainer.training.history.screening import screen
from msafe_trainer.training.history.today import Today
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
# A new decoder must remove this share of the old one's error, and also gain this much skill if the
# patterns are within this distance of an earlier day's.
_LEAST_SHARE, _GAIN_IF_SAME, _SAME = 0.1, 0.01, 0.16
# A refused calibration repeats the one before if their patterns are this close.
_REPEATED = 0.35
_ALREADY_LEARNT = Recalibration(
    "refused",
    "The model has already learnt from this recording, so it stays as it was.",
    "To recalibrate, make a new recording.",
    "already_learnt",
)
_ONLY_OPTIONS = Recalibration(
    "updated", "The model has already learnt from this recording, so only --on-relax is changed."
)


def recalibrate(
    old: Model, recording: Recording, settings: Settings, omit: Sequence[str]
) -> TrainingResult:
    law = refit_module(old)
    joints, old, notes = old.joints, law.with_options(old, settings), []
    seen = seen_trials(recording, old)
    if any(seen) and not all(seen):
        fresh = tuple(t for t, known in zip(recording.trials, seen, strict=True) if not known)
        recording = replace(recording, trials=fresh)
        notes.append(f"{sum(seen)} trials are left out, since the model has learnt from them.")
    before = as_before(Today(old, recording, settings.reselect, omit))
    placed = best_placed(before)
    refusal, lasting = screen(placed.comparison), False
    if all(seen) and not placed.words and (not refusal or refusal.spoiled == "missing_movement"):
        known = _ALREADY_LEARNT if old.joints == joints else _ONLY_OPTIONS
        return _unchanged(before, known, None, seen=True)
    if refusal:
        pending = _pending(before, refusal)
        if not pending or pending.count < _LASTING_COUNT:
            refusal = replace(
                refusal,
                summary=f"{refusal.summary} The model has learnt nothing from this recording.",
            )
            return _unchanged(before, refusal, pending, all(seen))
        lasting = not refusal.movements or refusal.spoiled == "wrong_order"
        if not lasting:
            notes.append(f"{refusal.summary} It stays as the earlier calibrations taught it.")
            others, omit = before.today.without(refusal.movements), [*omit, *refusal.movements]
            before = as_before(Today(old, others, settings.reselect, omit))
            placed = best_placed(before)
        elif refusal.spoiled != "other_person" and not before.today.flat:
            placed = before
    result = _learn(before, placed, lasting)
    return replace(result, notes=(*result.notes[:1], *notes, *result.notes[1:]))


def _learn(before: Placed, placed: Placed, lasting: bool) -> TrainingResult:
    today = placed.today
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
    candidates, required = placed.choice()
    task = Refit(
        placed.signals,
        past,
        weights,
        share,
        candidates,
        required,
        placed.sensor_of,
        today.recording,
    )
    result, skill = law.refit(placed.model, task)
    changes, old_skill = [*placed.changes], None if today.flat else before.skill
    # Without --reselect a move leaves the old decoder on other sites, where it may do worse.
    kept = placed if old_skill is None or placed.skill >= old_skill else before
    if learnt := skill > kept.skill + _margin(kept):
        words.append(
            "The muscles' patterns have changed for good, so the model now goes by the new ones."
            if lasting
            else "The model has learnt today's patterns, and keeps the earlier ones."
        )
        changes.append("lasting change" if lasting else "learnt")
    else:
        if kept is not placed:
            placed, words, changes = kept, [], []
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
        skill_before=old_skill,
        skill_after=skill,
    )
    codec = keeping.codec_of(history, old)
    was = "" if old_skill is None else f"{old_skill:z.2f} to "
    added = Calibration(
        number=history.calibrations[-1].number + 1,
        date=keeping.today(),
        change=f"{', '.join(changes) or 'nothing'}; skill {was}{skill:z.2f}",
        patterns=codec.encode(placed.means),
        excerpts=placed.excerpts(),
        discount=discount,
        setup=keeping.setup_of(model.sensors, placed.channels, placed.gains),
    )
    result = record.carried_over(result, old, today.recording, placed.renamed, learnt, added.number)
    return _finished(result, keeping.with_calibration(history, added), outcome)


def _margin(kept: Placed) -> float:
    """What a new decoder must gain. Its figure is from one repetition, which flatters it."""
    # A decoder that was found unfit gives way to one that is about as good.
    if record.stored_warnings(kept.today.model):
        return -_GAIN_IF_SAME
    earlier = kept.comparison.earlier[:, 1:]
    same = not len(earlier) or distance(kept.means.logs[1:], earlier, 0.7).min() < _SAME
    return max(_LEAST_SHARE * min(1 - kept.skill, 0.2), _GAIN_IF_SAME * bool(same))


def _pending(before: Placed, refusal: Recalibration) -> Refusal | None:
    """The refusal as the history remembers it, counted on if it repeats the one before."""
    if refusal.spoiled in (None, "no_pattern"):
        return None
    today, own = before.today, before.means
    codec, last, count = keeping.codec_of(today.history, today.model), today.history.refused, 1
    content, kind = codec.encode(own), " ".join([str(refusal.spoiled), *refusal.electrodes])
    if refusal.spoiled == "missing_movement":
        rows = [1 + today.history.movements.index(key) for key in refusal.movements]
        # It has been accepted without those movements before.
        if np.isnan(today.earlier[-1].logs[rows]).all():
            count = _LASTING_COUNT
    if last and last.patterns == content:
        return last
    if last and last.kind == kind:
        earlier = codec.decode(last.patterns).logs[1:]
        _, turned = best_turn(own.logs[1:], earlier, today.ring)
        count += last.count * bool(distance(own.logs[1:], turned, 0.5) < _REPEATED)
    return Refusal(kind=kind, count=count, patterns=content)


def _unchanged(
    before: Placed, refusal: Recalibration, pending: Refusal | None, seen: bool
) -> TrainingResult:
    """The old model, with its figures on this recording. Its file keeps the verdict that it had."""
    today, old = before.today, before.today.model
    result = record.of_unchanged(today.law.judge(old, before.signals), old, seen)
    skill = None if seen or today.flat else before.skill
    outcome = replace(refusal, skill_before=skill, skill_after=skill)
    history = today.history.model_copy(update={"refused": pending}) if pending else old.history
    return _finished(result, history, outcome)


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
