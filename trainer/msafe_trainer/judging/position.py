"""Score position control on recordings, beside the plain decoder that was fitted with it."""

from dataclasses import replace

from msafe_protocol.position import PositionModel
from msafe_runtime.law.pattern import ADVISE_SHARE
from msafe_trainer.judging.baseline import PlainDecoder, plain_weights
from msafe_trainer.judging.batch_decoder import unfamiliar_share
from msafe_trainer.judging.decoders import ModelDecoder
from msafe_trainer.judging.evidence import Evaluation, JointResult, Scores
from msafe_trainer.judging.figures import score_whole
from msafe_trainer.judging.fit_to_wear import gaps_in, warnings_for
from msafe_trainer.judging.holding import holds, one_way_warnings, relaxing, stalling_warnings
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.fingerprints import trials_seen
from msafe_trainer.signals.matching import (
    find_label,
    for_model,
    lost_sensor,
    signals_for,
    unit_warnings,
)

_CAUSE = (
    "The EMG differs from the training recording's, as after the electrodes have moved. "
    "Recalibrate with `msafe train --from`."
)


def evaluate(model: PositionModel, recording: Recording, for_plain: Recording) -> Evaluation:
    own = for_model(recording, model, need_movement=True)
    signals = signals_for(model, own)
    lost = lost_sensor(model, own)
    returning = relaxing(model, "return")
    scores, scorer = score_whole(ModelDecoder(returning, signals, lost), signals, model)
    holding: list[tuple[str, ...]] = [()] * len(scores)
    if holds(model):
        own_scores, held = score_whole(ModelDecoder(model, signals, lost), signals, model)
        for index, joint in enumerate(model.joints):
            scores[index] = replace(scores[index], drift_per_min=own_scores[index].drift_per_min)
            holding[index] = one_way_warnings(joint) + stalling_warnings(
                joint, held.trace(index), scorer.trace(index)
            )
    mismatches = unit_warnings(model, own, signals.envelope)
    cause = f"The likely cause is that {mismatches[0]}" if mismatches else _CAUSE
    notes, unfamiliar = [*recording.notes, *mismatches], unfamiliar_share(model, signals, lost)
    if unfamiliar is not None and unfamiliar > ADVISE_SHARE:
        notes.append(
            f"{unfamiliar:.0%} of the EMG is unlike the calibration, and the hand eases off there. "
            "Recalibrate with `msafe train --from`."
        )
    if holds(model):
        notes.append(
            "The recorded hand returned to rest, so accuracy is scored as if this one did too. "
            "Drift, and whether each movement starts, are scored under `hold`."
        )
    for joint, figures in zip(model.joints, scores, strict=True):
        notes += gaps_in(joint.name, figures)

    baselines, plain = [Scores()] * len(scores), plain_weights(model)
    if plain and all(find_label(label, for_plain.channels) is not None for label in plain.channels):
        wide = signals_for(
            model, for_model(for_plain, model, need_movement=True, labels=plain.channels)
        )
        baselines, _ = score_whole(PlainDecoder(plain, wide.rate_hz), wide, model)
    else:
        notes.append("The plain decoder is left out: it needs every channel of the training file.")

    if seen := trials_seen(model, own, for_plain):
        notes.append(f"The model was trained on {seen} of these trials, so the figures flatter it.")
    joints = tuple(
        JointResult(
            name=joint.name,
            sensors=model.sensors_of(index),
            scores=scores[index],
            baseline=baselines[index],
            trace=scorer.trace(index),
            warnings=warnings_for(joint, scores[index], Scores(), cause) + holding[index],
        )
        for index, joint in enumerate(model.joints)
    )
    return Evaluation(joints, held_out=not seen, notes=tuple(notes), unfamiliar=unfamiliar)
