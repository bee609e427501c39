"""Velocity control's part of the summaries."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from msafe_protocol.velocity import GRIP, VelocityModel
from msafe_runtime.motions import movement_name
from msafe_trainer.judging.evidence import Evaluation, TrainingResult
from msafe_trainer.judging.steering_scores import SteeringScores
from msafe_trainer.report.layout import stored_motions
from msafe_trainer.report.movements import MovementRow, MovementTable
from msafe_trainer.report.text import basis_words, table_lines

_CONFUSED = 0.1


def training_lines(result: TrainingResult) -> list[str]:
    first, lines = result.joints[0], ["", *_figures("held out", result.steering)]
    rows = [["electrode", "chosen in resamples", "substitute", "weakest movement if lost"]]
    for label in result.model.labels:
        stability, lost = (
            first.stability.get(label),
            [joint.without.get(label) for joint in result.joints],
        )
        weakest = min((share for share in lost if share is not None), default=None)
        rows.append([label, _share(stability), first.substitutes.get(label, "–"), _share(weakest)])
    lines += ["", *table_lines(rows)]
    if result.sets:
        rows = [[str(len(own.sensors)), ", ".join(own.sensors)] for own in result.sets]
        lines += ["", *table_lines([["electrodes", "best set, for --max-sensors"], *rows])]
    return lines


def evaluation_lines(evaluation: Evaluation) -> list[str]:
    title = "on this recording" if evaluation.held_out else "not held out"
    return [*_figures(title, evaluation.steering), ""]


def model_lines(model: VelocityModel) -> list[str]:
    weights = sum(layer.rows * layer.columns for layer in model.layers)
    lines = [
        f"Pattern: {weights} weights tell {len(model.gestures)} gestures from rest",
        f"Kernels: each movement's effort from the last {1000 * model.window_s:.0f} ms of the "
        f"envelope; {model.time_basis.size} {model.time_basis.kind} functions",
        *[f"Grasps:  {', '.join(model.grasps)}"] * bool(model.grasps),
        "",
    ]
    for joint in model.joints:
        own = [each for each in model.taught if each.joint == joint.name]
        names = ", ".join(
            f"{each.name} ({movement_name(joint.name, each.direction)})" for each in own
        )
        way = "follows the effort" if joint.name in model.follows_effort else "is steered"
        rest = joint.low + joint.rest * (joint.high - joint.low)
        lines += [
            f"{joint.name} {way}: {names}",
            f"  range {joint.low:.4g} to {joint.high:.4g}, rest at {rest:.4g}",
        ]
    return [
        *lines,
        "",
        *_figures("held out", SteeringScores.from_json(model.training.get("steering"))),
    ]


def model_facts(model: VelocityModel) -> dict[str, Any]:
    return {
        "basis": model.time_basis.kind,
        "movements": model.movements,
        "grasps": model.grasps,
        "joints": {
            joint.name: {"on_relax": "return" if joint.name in model.follows_effort else "hold"}
            for joint in model.joints
        },
    }


def training_facts(result: TrainingResult) -> dict[str, Any]:
    return {
        "decoder": "pattern",
        "movements": [],
        "steering": result.steering and result.steering.as_json(),
        "sets": [asdict(own) for own in result.sets],
    }


def movement_table(result: TrainingResult) -> MovementTable:
    if not (scores := result.steering):
        return MovementTable((), ())
    drawn, rows = stored_motions(result.model), []
    names = {own.name: movement_name(own.joint, own.direction, drawn) for own in scores.movements}
    for own in scores.movements:
        other = names.get(own.taken_for or "", own.taken_for)
        taken = _taken_for(other, own.confusion)
        faults = ("weak",) * own.weak + (f"taken for {other}",) * (own.confusion > _CONFUSED)
        cells = _share(own.recognised), taken, _delay(own.start_s), _delay(own.stop_s)
        rows.append(MovementRow(names[own.name], own.joint, own.direction, faults, cells))
    for grasp in scores.grasps:
        faults = (f"confused with {grasp.taken_for}",) * grasp.confused
        cells = _share(grasp.chosen), _taken_for(grasp.taken_for, grasp.confusion), "–", "–"
        rows.append(MovementRow(f"{grasp.name} grasp", GRIP, 1, faults, cells, grasp.name))
    creep = max(scores.creep_per_min.values(), default=None)
    starts_s = [own.start_s for own in scores.movements if own.start_s is not None]
    stops_s = [own.stop_s for own in scores.movements if own.stop_s is not None]
    figures = (
        ("Wrong travel", f"{scores.all_wrong_travel:.1%}"),
        ("Creep at rest", "not measured" if creep is None else f"{creep:.1%} a minute"),
        ("Delay to start", _delay(max(starts_s, default=None))),
        ("Delay to stop", _delay(max(stops_s, default=None))),
    )
    return MovementTable(("Recognised", "Taken for", "To start", "To stop"), tuple(rows), figures)


def setting_rows(model: VelocityModel) -> Iterator[tuple[str, str]]:
    yield "Basis in lag", basis_words(model.time_basis)
    widths = " → ".join(str(layer.columns) for layer in model.layers)
    yield "Pattern stage", f"{model.layers[0].rows - 1} → {widths} units"
    for joint in model.joints:
        does = "returns to rest" if joint.name in model.follows_effort else "holds its position"
        yield f"When relaxed, {joint.name}", does


def _taken_for(other: str | None, share: float) -> str:
    return f"{other} {share:.0%}" if other and share >= 0.005 else "–"


def _delay(seconds: float | None) -> str:
    return "–" if seconds is None else f"{1000 * seconds:.0f} ms"


def _figures(title: str, scores: SteeringScores | None) -> list[str]:
    if not scores:
        return []
    rows = [[title, "recognised", "taken for", "to start", "to stop"]]
    rows += [
        [
            own.name,
            _share(own.recognised) + " weak" * own.weak,
            f"{own.taken_for} {own.confusion:.0%}" if own.taken_for else "–",
            *map(_delay, (own.start_s, own.stop_s)),
        ]
        for own in scores.movements
    ]
    lines = table_lines(rows)
    if scores.grasps:
        rows = [
            [
                own.name,
                _share(own.chosen),
                f"{own.taken_for} {own.confusion:.0%}" if own.taken_for else "–",
            ]
            for own in scores.grasps
        ]
        lines += ["", *table_lines([["grasp", "chosen", "taken for"], *rows])]
    lines += ["", f"  Wrong travel: {scores.all_wrong_travel:.1%} of all travel."]
    if scores.creep_per_min:
        lines.append(
            f"  Creep at rest: {max(scores.creep_per_min.values()):.1%} of the range a minute."
        )
    return lines


def _share(share: float | None) -> str:
    return "–" if share is None else f"{share:.0%}"
