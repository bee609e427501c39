"""From the options of `msafe calibrate`, and the folder that it resumes, to a schedule."""

import argparse
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_protocol.velocity import GRIP
from msafe_runtime.motions import MOTIONS
from msafe_trainer.recordings.content.labels import tidy
from msafe_trainer.report.layout import stored_motions
from msafe_trainer.session.calibration.cues import SHORT_TRIAL_S, TRIAL_S, Plan
from msafe_trainer.session.calibration.schedule import Schedule
from msafe_trainer.session.page.motions import gauges_for, parse_choices


def schedule_for(
    arguments: argparse.Namespace, previous: Model | None, begun: Schedule | None
) -> Schedule:
    """previous: the --from model. begun: the schedule of the folder that is resumed."""
    drawn = begun.drawn if begun else stored_motions(previous) if previous else {}
    drawn = parse_choices(arguments.draw) or drawn
    if begun:
        plan = begun.plan
        if arguments.grasp and not plan.short and set(arguments.grasp) <= set(plan.grasps):
            begun = begun.dropping(set(plan.grasps) - set(arguments.grasp))
        _check_same("this calibration", arguments, list(plan.rests), begun.grasps)
    elif previous:
        rests = {joint.name: joint.rest for joint in previous.joints}
        _check_same("the --from model", arguments, list(rests), previous.grasps)
        rests = _with_rests(rests, arguments.rest)
        plan = Plan(rests, SHORT_TRIAL_S, 0, previous.control, short=True, grasps=previous.grasps)
    else:
        plan = _new_plan(arguments, drawn)
    if unknown := set(drawn) - set(plan.rests):
        raise MsafeError(f"--draw names {unknown.pop()!r}, which is not a --joint")
    given = {"trial_s": arguments.trial_seconds, "seed": arguments.seed}
    plan = replace(plan, **{field: value for field, value in given.items() if value is not None})
    schedule = (begun or Schedule(plan=plan)).model_copy(update={"plan": plan, "drawn": drawn})
    for posture in arguments.posture:
        schedule = schedule.with_posture(posture)
    return schedule


def _new_plan(arguments: argparse.Namespace, drawn: Mapping[str, str]) -> Plan:
    grasps, control = tuple(arguments.grasp), arguments.control or "position"
    joints = arguments.joint or [GRIP if control == "velocity" else "finger", "wrist"]
    for flag, names in (("--joint", joints), ("--grasp", grasps)):
        if len(set(names)) < len(names) or not all(name and name == tidy(name) for name in names):
            raise MsafeError(f"each {flag} needs a name of its own, in printable characters")
    if grasps and control != "velocity":
        raise MsafeError("grasps need velocity control. Add --control velocity")
    gauges = gauges_for(joints, drawn)
    rests = {g.name: MOTIONS[g.motion].rest if g.motion else 0.5 for g in gauges}
    return Plan(_with_rests(rests, arguments.rest), TRIAL_S, 0, control, grasps=grasps)


def _check_same(
    owner: str, arguments: argparse.Namespace, joints: list[str], grasps: Sequence[str]
) -> None:
    for flag, given, own in (
        ("joint", arguments.joint, joints),
        ("grasp", arguments.grasp, grasps),
    ):
        if given and sorted(given) != sorted(own):
            raise MsafeError(f"{owner} has the {flag}s {list(own)}. Leave out --{flag}")


def _with_rests(rests: dict[str, float], words: Sequence[str]) -> dict[str, float]:
    for word in words:
        joint, _, place = word.rpartition("=")
        if joint not in rests or not re.fullmatch(r"0|0?\.\d+|1(\.0*)?", place):
            raise MsafeError(f"--rest takes JOINT=X, for a --joint and X from 0 to 1; not {word!r}")
        rests = rests | {joint: float(place)}
    return rests
