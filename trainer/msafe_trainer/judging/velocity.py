"""Judge velocity control by what it is meant to do: move as asked, and otherwise stay."""

import numpy as np

from msafe_protocol.velocity import VelocityModel
from msafe_runtime.law.pattern import ADVISE_SHARE
from msafe_trainer.judging.evidence import Evaluation, JointResult, Scores
from msafe_trainer.judging.steering import SteeringScorer
from msafe_trainer.judging.steering_scores import SteeringScores
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.signals.fingerprints import trials_seen
from msafe_trainer.signals.gestures import find_gestures
from msafe_trainer.signals.matching import (
    for_model,
    lost_sensor,
    signals_for,
    unit_warnings,
)

LEAST_RECOGNISED = 0.35
MOST_WRONG_TRAVEL = 0.15
NOTED_CREEP_PER_MIN, MOST_CREEP_PER_MIN = 0.15, 0.5
MOST_DELAY_S = 0.45
_MORE_REST = "Record half a minute more of rest, some of it while the arm moves."
_RECALIBRATE = "Recalibrate with `msafe train --from`."


def evaluate(model: VelocityModel, recording: Recording, wide: Recording) -> Evaluation:
    own = for_model(recording, model, need_movement=True)
    signals, lost = signals_for(model, own), lost_sensor(model, own)
    scores, unfamiliar = judge(model, signals, lost)
    mismatches = unit_warnings(model, own, signals.envelope)
    notes = [*recording.notes, *mismatches, *notes_on(scores)]
    cause = f"The electrodes may have moved since the calibration. {_RECALIBRATE}"
    if unfamiliar is not None and unfamiliar > ADVISE_SHARE:
        notes.append(
            f"{unfamiliar:.0%} of the EMG is unlike the calibration, and the hand eases off there. "
            + _RECALIBRATE
        )
    if seen := trials_seen(model, own, wide):
        notes.append(f"The model was trained on {seen} of these trials, so the figures flatter it.")
    joints = joint_results(
        model, scores, f"The likely cause is that {mismatches[0]}" if mismatches else cause
    )
    return Evaluation(joints, not seen, tuple(notes), unfamiliar, model.control, scores)


def judge(
    model: VelocityModel, signals: Signals, lost: int | None = None
) -> tuple[SteeringScores, float | None]:
    """The figures on all rows, and the unfamiliar share. signals: of the model's sensors."""
    scorer = SteeringScorer(find_gestures(signals, model), signals.rate_hz, signals.joints)
    scorer.add(model, signals, np.ones(len(signals.time), dtype=bool), lost)
    return scorer.scores(model), scorer.unfamiliar


def joint_results(
    model: VelocityModel, scores: SteeringScores, cause: str
) -> tuple[JointResult, ...]:
    """Each joint's verdict. cause: the likeliest reason for a poor figure."""
    results = []
    for joint in model.joints:
        own, warnings = [m for m in scores.movements if m.joint == joint.name], []
        for movement in own:
            if movement.recognised is not None and movement.recognised < LEAST_RECOGNISED:
                warnings.append(f"{movement.finding}; {LEAST_RECOGNISED:.0%} is the least. {cause}")
            elif (slowest_s := max(movement.start_s or 0, movement.stop_s or 0)) > MOST_DELAY_S:
                warnings.append(
                    f"{movement.name!r} takes {1000 * slowest_s:.0f} ms to start or stop. {cause}"
                )
        wrong = scores.wrong_travel.get(joint.name, 0.0)
        if scores.all_wrong_travel > MOST_WRONG_TRAVEL and wrong >= scores.all_wrong_travel / len(
            model.joints
        ):
            warnings.append(
                f"It moves unasked: that is {wrong:.0%} of the hand's whole travel. {cause}"
            )
        creep = scores.creep_per_min.get(joint.name)
        if (creep or 0) > MOST_CREEP_PER_MIN:
            warnings.append(f"At rest it creeps {creep:.0%} of its range a minute. {_MORE_REST}")
        delay_s = max((m.start_s for m in own if m.start_s is not None), default=None)
        shares = [m.recognised for m in own if m.recognised is not None]
        figures = Scores(drift_per_min=creep, delay_s=delay_s, recognised=min(shares, default=None))
        results.append(
            JointResult(joint.name, model.labels, figures, Scores(), warnings=tuple(warnings))
        )
    return tuple(results)


def notes_on(scores: SteeringScores) -> list[str]:
    """What falls short without making the model unfit, and what could not be measured."""
    notes = []
    for movement in scores.movements:
        if movement.recognised is None:
            notes.append(f"{movement.name!r} is not held in this recording, so it is not scored.")
        elif movement.weak and movement.recognised >= LEAST_RECOGNISED:
            notes.append(f"{movement.finding}. A firmer or a more distinct contraction may help.")
    notes += [
        f"At rest {joint!r} creeps {creep:.0%} of its range a minute. {_MORE_REST}"
        for joint, creep in scores.creep_per_min.items()
        if NOTED_CREEP_PER_MIN < creep <= MOST_CREEP_PER_MIN
    ]
    if not scores.creep_per_min:
        notes.append(
            "Creep is not measured: there are under two seconds of rest. Record some rest."
        )
    if scores.drop:
        mistakes = ", and ".join(
            f"{own.name!r} is taken for {own.taken_for!r} {own.confusion:.0%} of the time"
            for own in scores.grasps
            if own.confused
        )
        notes.append(
            f"Some grasps are confused: {mistakes}. Drop {' and '.join(map(repr, scores.drop))}: "
            "a few grasps that work are worth more than many that do not."
        )
    return notes
