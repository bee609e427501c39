"""What the page shows of a trained model."""

from msafe_trainer.judging.evidence import TrainingResult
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


def to_strengthen(result: TrainingResult) -> list[Wanted]:
    poor = [row for row in movement_table(result).rows if row.faults]
    return [Wanted(row.joint, 1 if row.direction > 0 else 0, row.grasp) for row in poor]


def result_view(trained: Trained) -> View:
    result = trained.result
    layout, table = stored_layout(result.model), movement_table(result)
    rows = tuple((row.name, row.verdict, *row.cells) for row in table.rows)
    head = ("Movement", "Verdict", *table.head)
    unfit = [
        Banner("fault", joint.name, " ".join(map(sentence, joint.warnings)))
        for joint in result.joints
        if joint.warnings
    ]
    return View(
        PAGE,
        _banner(trained, [row.name for row in table.rows if row.faults]),
        alerts=(*unfit, *(Banner("warn", "Trials", gap) for gap in trained.gaps)),
        figures=() if layout else ((_keep(result), ", ".join(result.model.labels)),),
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


def _keep(result: TrainingResult) -> str:
    return f"Keep {len(result.model.labels)} of {len(result.model.channels)} electrodes"


def _picture(result: TrainingResult, layout: Layout) -> Picture:
    forearm = forearm_of(result, layout)
    table = Table(_keep(result), HEAD, forearm.rows)
    return Picture(forearm.description, render_forearm(forearm), table)
