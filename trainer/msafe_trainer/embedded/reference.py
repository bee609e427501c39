"""What the daemon's controller commands, step by step: the standard that the C is held to."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from msafe_protocol.model import Model
from msafe_protocol.wire import Health, State
from msafe_runtime.arrays import Floats
from msafe_runtime.safety.channels import StreamDescription
from msafe_runtime.safety.controller import Controller
from msafe_runtime.settings import FeedbackSettings, Settings, StreamSettings


@dataclass(frozen=True)
class Commands:
    """One entry per control step. velocity, position: (steps, joints)."""

    velocity: Floats
    position: Floats
    status: list[State]
    health: list[list[Health]]
    grasp: list[str | None]
    artefact: list[str]
    unfamiliar: list[bool]


def commands_for(
    model: Model,
    rate_hz: float,
    samples: Floats,
    measured: Floats | None = None,
    on_bad_sensor: Literal["stop", "continue"] = "stop",
) -> Commands:
    """samples: (samples, sensors). measured: (samples, joints) of feedback, NaN without news."""
    names = [joint.name for joint in model.joints]
    # As on a bench: only the samples count time. No endpoint is ever opened.
    stream = StreamSettings(
        name="board", rate_tolerance=1e6, timeout_ms=5000, on_bad_sensor=on_bad_sensor
    )
    feedback = FeedbackSettings(endpoint=None if measured is None else "board")
    controller = Controller(model, Settings(model="exported", stream=stream, feedback=feedback))
    controller.connect(StreamDescription("board", rate_hz, model.labels))
    link = controller.link
    assert link
    step, monitor = link.conditioner.decimation, link.monitor
    joints, stamps = controller.joints.values(), np.arange(len(samples)) / rate_hz
    motion = np.empty((len(samples) // step, len(names), 2))
    commands = Commands(motion[..., 0], motion[..., 1], [], [], [], [], [])
    with np.errstate(all="ignore"):
        for row in range(len(motion)):
            start, end = row * step, (row + 1) * step
            if measured is not None:
                for now, report in zip(stamps[start:end], measured[start:end], strict=True):
                    news = {name: z for name, z in zip(names, report, strict=True) if z == z}
                    # Half a sample early, so that rounding never decides when a report is stale.
                    controller.feed_back(news, now - 0.5 / rate_hz)
            controller.receive(samples[start:end], stamps[start:end], stamps.item(end - 1))
            motion[row] = [(joint.velocity, joint.position) for joint in joints]
            commands.status.append(controller.condition.state)
            commands.health.append(monitor.health)
            commands.grasp.append(link.law.grasp)
            held = link.cocontraction.holding
            commands.artefact.append("cocontraction" if held else monitor.interference or "none")
            commands.unfamiliar.append(link.law.unfamiliar)
    return commands
