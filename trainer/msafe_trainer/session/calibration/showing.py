"""What the page shows of a calibration under way."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from msafe_protocol.velocity import GRIP
from msafe_trainer.recordings.content.labels import listed
from msafe_trainer.session.calibration.cues import POSTURES, Cue
from msafe_trainer.session.calibration.electrodes import ElectrodeCheck
from msafe_trainer.session.calibration.steps import Calibration
from msafe_trainer.session.page.view import COMING_S, Banner, Gauge, Progress, Sight, Step, View

PAGE = "Calibration"
_MOST_NOTES = 6
_AHEAD_S = np.linspace(0, COMING_S, 46)

_TASKS = {
    "rest": "Let the hand go loose.",
    "steady": "{follow} from end to end, with comfortable effort.",
    "restless": "Keep the hand loose, but move the arm about. Talk, cough and shift in the seat.",
    "bursts": "{follow}: contract at once, briefly, and let go at once.",
    "held": "{follow}: make each movement firmly, hold it, and let go.",
    "random": "{follow}, and hold when it holds.",
    "graded": "{follow}: the further it goes, the more effort. Let go in between.",
    "together": "{follow}, with both joints at once.",
}


def trial_name(calibration: Calibration) -> str:
    trial = calibration.trial or 0
    return f"Trial {trial + 1} of {len(calibration.cues)}: {calibration.cues[trial].label}"


def work_left(calibration: Calibration) -> str:
    left = [cue for k, cue in enumerate(calibration.cues) if k not in calibration.kept]
    seconds = sum(cue.duration_s + calibration.relax_s for cue in left)
    time = f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} minutes"
    trials = f"{len(calibration.cues)} trial{'s' * (len(calibration.cues) > 1)}"
    return f"{len(left)} of {trials} left, about {time}"


def sights(calibration: Calibration, gauges: Sequence[Gauge], now: float) -> dict[str, Sight]:
    """What a simulated wearer sees."""
    joints = zip(gauges, calibration.pose(now), calibration.cues[0].path[0], strict=True)
    grasps = {GRIP: calibration.cue.grasp} if calibration.cue else {}
    return {
        g.name: Sight(float(z), float(rest), grasp=grasps.get(g.name, "")) for g, z, rest in joints
    }


def view(calibration: Calibration, gauges: Sequence[Gauge], now: float) -> View:
    check, cue = calibration.check, calibration.cue
    shown = View(
        PAGE,
        _banner(calibration, gauges, now),
        meters=check.meters(now),
        buttons=calibration.buttons(now),
        steps=tuple(_steps(calibration)),
    )
    if calibration.phase in ("checking", "paused"):
        notes = check.findings()
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = [f"And {len(notes) - _MOST_NOTES} more."]
        done = Progress(work_left(calibration), len(calibration.kept) / len(calibration.cues))
        return replace(shown, notes=tuple(notes), progress=done)
    posed = []
    for gauge, path in zip(gauges, calibration.pose(now + _AHEAD_S).T.round(3), strict=True):
        if cue and gauge.name in cue.joints:
            gauge = replace(gauge, note="▶ follow", coming=tuple(path.tolist()), grasp=cue.grasp)
        posed.append(replace(gauge, position=float(path[0]), note=gauge.note or "relax"))
    return replace(shown, gauges=tuple(posed), progress=_progress(calibration, now))


def _steps(calibration: Calibration) -> Iterator[Step]:
    """A step for each joint, pair or further round, since the trials would be too many to list."""
    checking, groups = calibration.phase == "checking", dict[str, list[int]]()
    for trial, cue in enumerate(calibration.cues):
        name = cue.round if cue.round in POSTURES else cue.subject or "rest"
        name = "moving arm" if cue.kind == "restless" else name
        groups.setdefault(name, []).append(trial)
    yield Step("electrodes", "now" if checking else "done")
    for name, trials in groups.items():
        if calibration.trial in trials and not checking:
            yield Step(name, "now")
        else:
            yield Step(name, "done" if set(trials) <= set(calibration.kept) else "next")
    yield Step("training", "now" if calibration.trial is None and not checking else "next")


def _progress(calibration: Calibration, now: float) -> Progress:
    since_s, cue = now - calibration.starts_at, calibration.cue
    if calibration.phase != "trial" or cue is None:
        return Progress(f"Starts in {max(math.ceil(-since_s), 0)} s", 0.0)
    return Progress(trial_name(calibration).partition(":")[0], min(since_s / cue.duration_s, 1.0))


def _task(cue: Cue, gauges: Sequence[Gauge]) -> str:
    drawn = all(gauge.motion for gauge in gauges if gauge.name in cue.joints)
    task = _TASKS[cue.kind].format(follow="Copy the hand" if drawn else "Follow the marker")
    task = f"Close the hand in the {cue.grasp} grasp. {task}" if cue.grasp else task
    return f"{POSTURES.get(cue.round, '')} {task}".strip()


def _banner(calibration: Calibration, gauges: Sequence[Gauge], now: float) -> Banner:
    check, cue = calibration.check, calibration.cue
    if cue and check.lost(now):
        detail = "No EMG is arriving. Finished trials are safe."
        return Banner("fault", "No signal", detail, "Check the amplifier and its LSL program.")
    if cue and calibration.behind(now):
        detail = "It is dropped until it has caught up, and late trials are recorded again."
        remedy = "If this lasts, close other programs and restart the amplifier's LSL program."
        return Banner("fault", "The EMG is arriving late", detail, remedy)
    if calibration.phase == "checking":
        return _verdict(check)
    failed = listed(sorted(calibration.failed), 6) if calibration.failed else ""
    remedy = failed and f"No usable signal from {failed}: pause, check, then redo the trial."
    if calibration.idle:
        remedy = remedy or "Explain the movement, check the electrodes, and redo the trial."
        return Banner("warn", "No contraction seen", calibration.pause_reason, remedy)
    if calibration.phase == "paused":
        again = f"The trial “{cue.label}”" if cue else "Training"
        detail = f"{calibration.pause_reason} {again} starts on resuming."
        return Banner("pause", "Paused", detail.strip())
    if cue is None:
        return Banner("wait", "All recorded", "Training is about to start.", remedy)
    if calibration.phase == "countdown":
        new_posture = cue.round in POSTURES and cue.number == 1
        title = f"Next: arm {cue.round}" if new_posture else f"Next: {cue.movement}"
        return Banner("wait", title, _task(cue, gauges), remedy)
    title = "Move the arm" if cue.kind == "restless" else "Relax"
    title = f"Follow: {cue.subject}" if cue.joints else title
    return Banner("good", title, _task(cue, gauges), remedy)


def _verdict(check: ElectrodeCheck) -> Banner:
    if not check.verdicts:
        return Banner("wait", "Checking electrodes", "This takes two seconds.")
    if len(check.unusable()) == len(check.labels):
        remedy = "Check the leads and the reference electrode, and ask for a contraction."
        return Banner("fault", "No usable electrode", "There is nothing to record.", remedy)
    if check.findings():
        remedy = "Reseat them, or start anyway: training leaves out those that are dead."
        return Banner("warn", "Check the electrodes", "Not all of them look sound.", remedy)
    detail = "Ask for a contraction: the traces over the working muscles should swell."
    return Banner("good", "Electrodes are sound", detail)
