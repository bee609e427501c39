"""Why the hand is not moving, and what to do about it, in words for the user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from msafe_protocol.wire import Health, State


@dataclass(frozen=True)
class Condition:
    """A state and its cause. `detail` may change while the condition stays the same."""

    state: State
    cause: str | None = None
    remedy: str | None = None
    detail: str = field(default="", compare=False)

    @property
    def reason(self) -> str | None:
        return self.cause and self.cause + self.detail


ACTIVE = Condition("active")
# The daemon itself moves the joints, in a release or a guided recalibration.
SCRIPTED = Condition("active")
WARMING_UP = Condition("warming_up", "the window is filling with fresh signal", "Wait a moment.")
STOPPED = Condition("stopped", "the daemon has shut down", "Start it again with `msafe run`.")
BACKLOG = Condition(
    "warming_up",
    "samples came late or in a rush, and were dropped",
    "If it lasts, check the source's rate. For a radio that sends in bursts, raise --timeout-ms.",
)
TOO_OLD = Condition(
    "warming_up",
    "the samples that arrive are too old, and are dropped",
    "Wait for the backlog to clear, or restart the source. If its timestamps are wrong, raise "
    "--max-age-ms.",
)
INTERFERENCE = {
    "pulses": Condition(
        "bad_signal",
        "the electrodes pick up electrical pulses",
        "Switch off any stimulator, and move away from phones and motors.",
    ),
    "buzz": Condition(
        "bad_signal",
        "the electrodes pick up an electrical buzz",
        "Move phones, chargers and motors away from the arm, and check the reference electrode.",
    ),
}
COCONTRACTION = (
    "all electrodes rose at once, as in a cough, and the hand did not follow. If no muscle was "
    "tensed, look for a stimulator or a phone near the arm."
)

_SENSOR_FAULTS: dict[Health, tuple[str, str]] = {
    "flat": (
        "is flat, or its samples were filled in",
        "Check its lead, its amplifier and the link.",
    ),
    "railed": (
        "is railed, or picks up hum",
        "Check its contact with the skin, and the reference electrode.",
    ),
    "too_strong": (
        "is far above its calibrated amplitude",
        "Check its contact with the skin, and the device's gain and units; or recalibrate.",
    ),
    "too_weak": (
        "is far below its calibrated amplitude",
        "Check its lead, and the device's gain and units; or recalibrate.",
    ),
    "not_finite": ("is NaN or infinite", "Check the device's link and its driver."),
}


def searching(stream: str, in_sight: str = "") -> Condition:
    return Condition(
        "no_signal",
        f"looking for the LSL stream {stream!r}{in_sight}",
        "Start the source. `msafe doctor` lists streams, and --lsl-network reaches other machines.",
    )


def refused(message: str) -> Condition:
    """From an error's text, whose last sentence is the remedy."""
    cause, _, remedy = message.rstrip(".").rpartition(". ")
    return Condition("no_signal", cause or message, f"{remedy}." if cause else None)


def waiting(stream: str) -> Condition:
    return Condition(
        "no_signal",
        f"waiting for the first samples of stream {stream!r}",
        "If it lasts, start the acquisition on the device.",
    )


def silent(stream: str) -> Condition:
    return Condition(
        "no_signal",
        f"stream {stream!r} has fallen silent",
        "Check the device and its battery. For a radio that sends in bursts, raise --timeout-ms.",
    )


def another_source(stream: str, ours: str, others: Sequence[str]) -> Condition:
    return Condition(
        "no_signal",
        f"another source ({', '.join(others)}) offers the stream {stream!r}, and is ignored",
        f"The daemon stays with its own ({ours}). To change on purpose, stop it and start it "
        "again, with --source-id if several are in sight.",
    )


def wrong_rate(stream: str, declared_hz: float, measured_hz: float) -> Condition:
    return Condition(
        "bad_signal",
        f"stream {stream!r} declares a rate of {declared_hz:g} Hz",
        "Make the source send at the rate that it declares, and check its link for lost samples.",
        f", but its measured rate is {measured_hz:.0f} Hz",
    )


def bad_sensors(labels: Sequence[str], failed: Mapping[int, Health], tried: bool) -> Condition:
    """tried: whether the user asked to carry on without a failed electrode."""
    causes = [f"electrode {labels[k]} {_SENSOR_FAULTS[health][0]}" for k, health in failed.items()]
    if tried and len(failed) > 1:
        causes.append("no model can do without more than one")
    elif tried:
        causes.append("the model cannot do without it")
    _, remedy = _SENSOR_FAULTS[next(iter(failed.values()))]
    return Condition("bad_signal", "; ".join(causes), remedy)


def lost_electrode(label: str, health: Health) -> str:
    cause, remedy = _SENSOR_FAULTS.get(health, ("seems to work again", "Wait a moment."))
    return f"carrying on without electrode {label}, which {cause}. {remedy}"


def stale_feedback(joints: Sequence[str], trouble: str | None) -> Condition:
    return Condition(
        "no_feedback",
        f"no fresh position for {', '.join(joints)}" + (f": {trouble}" if trouble else ""),
        "Check the bridge. If the hand has only some of the joints, name those with "
        "--feedback-joint. Or run with --on-stale-feedback integrate.",
    )
