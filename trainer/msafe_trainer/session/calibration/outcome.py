"""What the page shows of a trained model."""

from msafe_protocol.velocity import GRIP
from msafe_trainer.judging.evidence import Recalibration, TrainingResult
from msafe_trainer.recordings.content.labels import listed
from msafe_trainer.report.forearm import HEAD, forearm_of
from msafe_trainer.report.layout import Layout, stored_layout
from msafe_trainer.report.movements import movement_table
from msafe_trainer.report.page import render_forearm
from msafe_trainer.session.calibration.cues import Wanted
from msafe_trainer.session.calibration.finishing import Trained
from msafe_trainer.session.calibration.showing import PAGE
from msafe_trainer.session.monitor.watch import sentence
from msafe_trainer.session.page.view import Banner, Picture, Table, View
from msafe_trainer.training.record import stored_warnings

_CHANGES = {
    "updated": "The model is updated",
    "kept": "The model stays as it was",
    "refused": "This calibration was not used",
}


def to_strengthen(result: TrainingResult) -> list[Wanted]:
    """A grip that closes poorly needs more of every grasp."""
    wanted = []
    for row in () if result.refused else movement_table(result).rows:
        closing = row.joint == GRIP and row.direction > 0 and not row.grasp
        for grasp in (closing and result.model.grasps) or [row.grasp]:
            wanted += [Wanted(row.joint, 1 if row.direction > 0 else 0, grasp)] * bool(row.faults)
    return list(dict.fromkeys(wanted))


def to_drop(result: TrainingResult) -> tuple[str, ...]:
    """A recalibration keeps its model's grasps."""
    return result.steering.drop if result.steering and not result.recalibration else ()


def result_view(trained: Trained) -> View:
    result = trained.result
    if result.recalibration and result.refused:
        return _refusal(result.recalibration, trained)
    layout, table = stored_layout(result.model), movement_table(result)
    rows = tuple((row.name, row.verdict, *row.cells) for row in table.rows)
    head = ("Movement", "Verdict", *table.head)
    unfit = [
        Banner("fault", joint.name, " ".join(map(sentence, joint.warnings)))
        for joint in result.joints
        if joint.warnings
    ]
    banner = _banner(trained, [row.name for row in table.rows if row.faults])
    alerts = [*unfit, *(Banner("warn", "Trials", gap) for gap in trained.gaps), *_grasps(result)]
    kept = [] if layout else [(_keep(result), ", ".join(result.model.labels))]
    return View(
        PAGE,
        _with_change(banner, result.recalibration) if result.recalibration else banner,
        alerts=tuple(alerts),
        figures=(*kept, *table.figures),
        facts=(("Saved as", str(trained.model)),),
        table=Table("Movements, held out", head, rows) if rows else None,
        picture=_picture(result, layout) if layout else None,
        report=True,
    )


def _banner(trained: Trained, poor: list[str]) -> Banner:
    remedy = f"Record more of: {listed(poor, 6)}." if poor else ""
    if trained.doubtful:
        remedy = f"Redo: {listed([f'“{cue.label}”' for cue in trained.doubtful], 4)}."
    if unfit := [joint.name for joint in trained.result.joints if joint.warnings]:
        detail = f"These joints failed the checks: {', '.join(unfit)}."
        return Banner("fault", "Not fit to wear", detail, remedy)
    if trained.doubtful:
        return Banner("warn", "The EMG did not follow every trial", "", remedy)
    if poor:
        return Banner("warn", "Some movements are weak or confused", "", remedy)
    return Banner("good", "The model is ready", "Next, try it in the target test.")


def _with_change(verdict: Banner, change: Recalibration) -> Banner:
    """What a recalibration changed comes first, and the verdict after it."""
    title = _CHANGES[change.outcome] + ", but is not fit to wear" * (verdict.tone == "fault")
    return Banner(verdict.tone, title, change.summary, verdict.remedy)


def _refusal(change: Recalibration, trained: Trained) -> View:
    """Figures from a spoiled recording say nothing of the model, which keeps its own verdict."""
    stored = stored_warnings(trained.result.model).items()
    return View(
        PAGE,
        Banner("warn", _CHANGES[change.outcome], change.summary, change.remedy),
        alerts=tuple(
            Banner("fault", f"{k} is not fit to wear", " ".join(why)) for k, why in stored
        ),
        facts=(("Saved as", str(trained.model)),),
    )


def _grasps(result: TrainingResult) -> list[Banner]:
    mistakes = [
        f"{grasp.name} is taken for {grasp.taken_for} {grasp.confusion:.0%} of the time"
        for grasp in (result.steering.grasps if result.steering else ())
        if grasp.confused
    ]
    drop = " and ".join(to_drop(result))
    remedy = drop and f"If more trials do not help, drop {drop}."
    detail = sentence(", and ".join(mistakes))
    return [Banner("warn", "Grasps are confused", detail, remedy)] * bool(mistakes)


def _keep(result: TrainingResult) -> str:
    return f"Keep {len(result.model.labels)} of {len(result.model.channels)} electrodes"


def _picture(result: TrainingResult, layout: Layout) -> Picture:
    forearm = forearm_of(result, layout)
    table = Table(_keep(result), HEAD, forearm.rows)
    return Picture(forearm.description, render_forearm(forearm), table)
