"""The daemon's status as the wearer's page shows it: no jargon, and nothing to type."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from msafe_protocol.wire import Reply, Status
from msafe_runtime.safety.faults import INTERFERENCE
from msafe_runtime.text import printable

NO_ANSWER = "The hand did not answer. Try again in a moment."
_ASK = "If this goes on, contact your clinic."
_SPEED_STEP = 0.25
# The daemon words some things for an engineer. A sentence with any of this is left out.
_JARGON = re.compile(
    r"[`/\\_\[\]]|--|\d\.\d|\b(LSL|EMG|NaN|Hz|daemon|bridge|config|stream|samples?|window|railed"
    r"|amplitude|amplifier|skill|feedback|position|joint|decoder|channels?|verdict)\b",
    re.I,
)
_OUTCOMES = {
    "updated": "Recalibrated. Try the hand. If it feels worse, undo.",
    "kept": "Recalibrated. The hand was already set well, so it works as before.",
    "refused": "That recalibration could not be used, so the hand works as before.",
    "stopped": "The recalibration stopped early, so the hand works as before.",
    "failed": f"The recalibration did not work, so the hand works as before. {_ASK}",
    "undone": "The last recalibration is undone.",
}


class Wording:
    """electrodes: label → what the wearer calls that electrode."""

    def __init__(self, electrodes: Mapping[str, str]) -> None:
        self._electrodes = electrodes

    def view(self, status: Status | None) -> dict[str, Any]:
        """tone: good, busy, locked or fault. can: the requests that are worth offering now."""
        if status is None or status.state == "stopped":
            wait = f"Wait a moment. If nothing changes, switch it off and on again. {_ASK}"
            return {"tone": "fault", "title": "The hand is not answering", "advice": [wait]}
        tone, title, advice = self._state(status)
        calibration, controls = status.calibration, status.controls
        busy = calibration.phase in ("moving", "training")
        free = not (status.locked or busy or status.releasing)
        low, high = controls.speed_limits or (1.0, 1.0)
        speeds = max(controls.speed - _SPEED_STEP, low), min(controls.speed + _SPEED_STEP, high)
        return {
            "tone": tone,
            "title": title,
            "advice": advice,
            "locked": status.locked,
            "moving": calibration.phase == "moving" or status.releasing,
            "holding": bool(status.hand and status.hand.holding),
            "progress": calibration.progress if calibration.phase == "moving" else None,
            "outcome": self._outcome(status),
            "speed": controls.speed,
            "slower": speeds[0] if speeds[0] < controls.speed else None,
            "faster": speeds[1] if speeds[1] > controls.speed else None,
            "can": {
                "release": not status.locked,
                "calibrate": free and status.state == "active",
                "undo": calibration.can_undo and not busy,
            },
        }

    def answer(self, reply: Reply | None) -> str:
        """Why a request was not carried out. Empty if it was, since the page then shows it."""
        if reply is None:
            return NO_ANSWER
        plain = self._plain(reply.message, list(reply.status.sensors) if reply.status else [])
        return "" if reply.ok else plain or f"The hand cannot do that now. {_ASK}"

    def _state(self, status: Status) -> tuple[str, str, list[str]]:
        calibration, (title, advice) = status.calibration, self._trouble(status)
        if calibration.phase == "moving":
            cue = calibration.message.removeprefix("Follow the hand: ").rstrip(".")
            doing = "Make this movement with the hand." if calibration.movement else "Stay loose."
            return "busy", printable(cue[:1].upper() + cue[1:]), [f"Recalibrating. {doing}"]
        if status.releasing:
            return "busy", "Letting go", ["The hand is opening slowly."]
        if status.locked:
            return "locked", "Locked", ["The hand stays as it is until you unlock it.", *advice]
        if title:
            return "busy" if status.state == "warming_up" else "fault", title, advice
        if calibration.phase == "training":
            return "busy", "Learning", ["The movements are done. This takes a moment."]
        held = ["It is holding something."] if status.hand and status.hand.holding else []
        grasp = [f"Grasp: {printable(status.grasp)}."] if status.grasp else []
        summary = [" ".join(held + grasp)] if held or grasp else []
        return "busy" if advice else "good", "Working", advice + summary

    def _trouble(self, status: Status) -> tuple[str, list[str]]:
        """A title if the hand is stopped, and what the wearer can do."""
        loose = [
            k for k, sensor in status.sensors.items() if sensor.health not in ("ok", "unknown")
        ]
        advice = []
        if len(loose) == len(status.sensors) > 1:
            advice.append("No electrode is reading your muscles. Put the socket on firmly.")
        elif loose := loose or status.lost:
            advice.append(f"Press {self._listed(loose)} down onto your skin.")
        if status.hand and status.hand.hot:
            advice.append("The hand is hot. Put down what it holds, open it, and let it cool.")
        elif status.hand and status.hand.stalled and not status.hand.holding:
            advice.append("A finger is stuck. Free it, or open the hand.")
        match status.state:
            case "no_signal":
                check = "Check that the electrodes are plugged in, switched on and charged."
                return "Stopped: no muscle signal", [check]
            case "no_feedback":
                check = "Check that the hand is attached, switched on and charged."
                return "Stopped: the hand is not connected", [check]
            case "bad_signal" if loose:
                return "Stopped: poor contact", advice
            case "bad_signal" if status.reason in [own.reason for own in INTERFERENCE.values()]:
                check = "Move phones and chargers away from your arm. Switch off any stimulator."
                return "Stopped: interference", [check]
            case "bad_signal":
                return "Stopped: poor signal", [f"Check the electrodes' plugs. {_ASK}"]
            case "warming_up":
                return "Getting ready", advice or ["This takes a moment."]
        if not advice and any("unlike the calibration" in text for text in status.warnings):
            advice.append("Your muscles read differently now. Adjust the socket, or recalibrate.")
        return "", advice

    def _outcome(self, status: Status) -> str:
        phase, message = status.calibration.phase, status.calibration.message
        if phase == "refused":
            why = self._plain(message, list(status.sensors))
            why = re.sub(r" ?(Nothing has changed|The hand is unchanged)\.", "", why)
            return f"{_OUTCOMES[phase]} {why}".strip()
        cause = re.search(r": (something is in .*?|the hand .*?)\.", message)
        if phase == "stopped" and cause and not _JARGON.search(cause[1]):
            return f"The recalibration stopped because {cause[1]}. Nothing has changed."
        return _OUTCOMES.get(phase, "")

    def _name(self, label: str) -> str:
        number = re.fullmatch(r"(?:emg|ch|chan|channel|electrode)?[ _-]*(\d+)", label, re.I)
        default = f"electrode {number[1]}" if number else f"the {label.replace('_', ' ')} electrode"
        return printable(self._electrodes.get(label, default))

    def _listed(self, labels: Sequence[str]) -> str:
        *rest, last = map(self._name, labels)
        return f"{', '.join(rest)} and {last}" if rest else last

    def _plain(self, message: str, labels: Sequence[str]) -> str:
        known = sorted({*labels, *self._electrodes}, key=len, reverse=True)
        either = "|".join([*map(re.escape, known), r"emg_\d+"])
        label = re.compile(rf"(?:[Ee]lectrode '?|')({either})(?!\w)'?")
        kept = []
        for sentence in re.split(r"(?<=\.) ", message):
            if sentence and not _JARGON.search(label.sub("", sentence)):
                sentence = label.sub(lambda found: self._name(found[1]), sentence)
                sentence = re.sub(r"\bmodel\b", "hand", sentence.replace("Record ", "Try "))
                kept.append(sentence[0].upper() + sentence[1:])
        return printable(" ".join(kept))
