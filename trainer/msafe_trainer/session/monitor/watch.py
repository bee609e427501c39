"""What is known of a daemon now, from the messages heard and a clock reading."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath

from msafe_protocol.velocity import GRIP
from msafe_protocol.wire import Command, HandStatus, Status
from msafe_trainer.recordings.content.labels import listed
from msafe_trainer.session.page.motions import gauges_for
from msafe_trainer.session.page.view import Banner, Gauge, Meter, Table, Tone, View

# Status comes once a second, so this allows for one that is lost.
STATUS_LIFE_S = 2.5
# A shorter `ttl_ms` suits motors, but would make the page flicker on a busy machine.
SHORTEST_LIFE_S = 0.25

_STATES: dict[str, Banner] = {
    "active": Banner("good", "Active", "The hand follows the wearer's muscles."),
    "warming_up": Banner("wait", "Warming up", "The hand is still until the signal has settled."),
    "no_signal": Banner("fault", "No signal", "No EMG is arriving.", "Check the amplifier."),
    "bad_signal": Banner("fault", "Bad signal", "An electrode has failed.", "Check the leads."),
    "no_feedback": Banner(
        "fault", "No feedback", "The hand's position is not arriving.", "Check the bridge."
    ),
    "stopped": Banner(
        "pause", "Stopped", "The daemon was told to stop.", "Start `msafe run` again."
    ),
}
_LOCKED = Banner("pause", "Locked", "The hand stays as it is, and keeps its grip, until unlocked.")


def sentence(text: str) -> str:
    """With a full stop, and a capital unless it starts with a label such as emg_3."""
    plain_start = text.partition(" ")[0].isalpha()
    text = text[0].upper() + text[1:] if plain_start else text
    return text if not text or text[-1] in ".?!" else f"{text}."


class Watch:
    """Nothing older than its time to live is ever given out as the daemon's state."""

    def __init__(self, endpoint: str, motions: Mapping[str, str] | None = None) -> None:
        self._endpoint = endpoint
        self._motions = motions
        self._now = self._command_at = self._status_at = 0.0
        self._command: Command | None = None
        self._status: Status | None = None
        self._trouble = ""

    def hear(
        self, now: float, command: Command | None, status: Status | None, trouble: str = ""
    ) -> None:
        """Take what arrived since the last call. `trouble` is why a message was unreadable."""
        self._now = now
        if command:
            self._command, self._command_at, self._trouble = command, now, ""
        if status:
            self._status, self._status_at = status, now
        self._trouble = trouble or self._trouble

    @property
    def command(self) -> Command | None:
        """The newest command, while it lives."""
        command = self._command
        life_s = max(command.ttl_ms / 1000, SHORTEST_LIFE_S) if command else -1
        return command if self._now - self._command_at <= life_s else None

    @property
    def status(self) -> Status | None:
        """The newest status, if it is recent and from the daemon whose commands are arriving."""
        command, status = self.command, self._status
        if command and status and status.boot == command.boot:
            return status if self._now - self._status_at <= STATUS_LIFE_S else None
        return None

    def banner(self) -> Banner:
        command, status = self.command, self.status
        if command:
            banner = _STATES[command.state]
            if status and status.state == command.state and status.reason:
                remedy = sentence(status.remedy or "")
                return replace(banner, detail=sentence(status.reason), remedy=remedy)
            if command.state == "active" and (held := _held(command, status)):
                return held
            if status and command.state == "active":
                return _with_warnings(banner, status)
            return banner
        if self._trouble:
            remedy = f"Check that {self._endpoint} is an msafe daemon of this release."
            return Banner("fault", "Unreadable messages", sentence(self._trouble), remedy)
        if self._command is None:
            return Banner(
                "wait",
                "Waiting for the daemon",
                f"Nothing has been heard from {self._endpoint}.",
                "Start `msafe run` with this endpoint. If it uses CURVE, check the keys.",
            )
        if self._command.state == "stopped":
            return _STATES["stopped"]
        return Banner(
            "fault",
            "Daemon gone",
            f"Nothing from {self._endpoint} for {self._now - self._command_at:.0f} s.",
            "Check that `msafe run` is running. This page reconnects by itself.",
        )

    def gauges(self) -> tuple[Gauge, ...]:
        """The joints last heard of; without a live command they are empty."""
        gauges = gauges_for(list(self._command.position) if self._command else [], self._motions)
        if not (command := self.command):
            return tuple(gauges)
        holding = self.status.hand.holding if self.status and self.status.hand else []
        return tuple(
            replace(
                gauge,
                position=command.position[gauge.name],
                velocity=command.velocity.get(gauge.name),
                grasp=(command.grasp or "") if gauge.name == GRIP else "",
                note="holding" * (gauge.name in holding),
            )
            for gauge in gauges
        )

    def meters(self) -> tuple[Meter, ...]:
        command, status = self.command, self.status
        meters = []
        for label, sensor in self._status.sensors.items() if self._status else ():
            if command and status and sensor.health != "unknown":
                health = sensor.health.replace("_", " ")
                tone: Tone = "good" if health == "ok" else "fault"
                if label in status.lost:
                    health, tone = "lost" if health == "ok" else f"lost: {health}", "fault"
                meters.append(Meter(label, command.activity.get(label), health, tone))
            else:
                meters.append(Meter(label, None, "no data", "wait"))
        return tuple(meters)

    def alerts(self) -> tuple[Banner, ...]:
        """What is wrong but does not stop the hand, in the daemon's own words."""
        if not (status := self.status):
            return ()
        warnings = list(status.warnings)
        if refusal := status.model.reload_error:
            warnings.append(f"A new model was refused, and the old one runs on: {refusal}")
        alerts = [Banner("warn", "Warning", sentence(warning)) for warning in warnings]
        if (command := self.command) and command.locked and command.state != "active":
            alerts.append(_LOCKED)
        return tuple(alerts)

    def view(self) -> View:
        """The live monitor."""
        status = self.status
        return View(
            "Monitor",
            self.banner(),
            gauges=self.gauges(),
            meters=self.meters(),
            traces=True,
            facts=_facts(status) if status else (),
            table=_motors(status.hand) if status and status.hand else None,
            alerts=self.alerts(),
        )


def _held(command: Command, status: Status | None) -> Banner | None:
    """The state is `active` also while something other than the muscles decides."""
    if command.locked:
        return _LOCKED
    if status and status.releasing:
        return Banner("wait", "Releasing", "The grip is opening on request.")
    if status and status.calibration.phase in ("moving", "training"):
        return Banner("wait", "Recalibrating", sentence(status.calibration.message))
    return None


def _motors(hand: HandStatus) -> Table | None:
    """The fingers of a grip are stalled, which is as it should be."""
    rows = []
    for motor in dict.fromkeys([*hand.current_a, *hand.stalled, *hand.limited, *hand.hot]):
        faults = ["hot"] * (motor in hand.hot) + ["limited by the hand"] * (motor in hand.limited)
        stalled = motor in hand.stalled
        mark = (
            "✕" if motor in hand.hot else "!" if faults or (stalled and not hand.holding) else "✓"
        )
        state = ", ".join(faults + ["stalled"] * stalled) or "free"
        current = f"{hand.current_a[motor]:.2f} A" if motor in hand.current_a else "not reported"
        rows.append((motor, f"{mark} {state}", current))
    return Table("The hand's motors", ("Motor", "State", "Current"), tuple(rows)) if rows else None


def _with_warnings(active: Banner, status: Status) -> Banner:
    """From across a room only the banner is read, so it is green only when all is well."""
    if status.model.unfit:
        return Banner("warn", "Active, but not fit to wear", "The hand may move unbidden.")
    if status.hand and status.hand.hot:
        detail = f"The motors that need to cool: {listed(status.hand.hot, 6)}."
        return Banner("warn", "Active, with a hot motor", detail)
    if status.lost:
        title = f"Active without {listed(status.lost, 3)}"
        return Banner("warn", title, "The hand follows the electrodes that are left.")
    if status.warnings:
        return replace(active, tone="warn", title="Active, with a warning")
    return active


def _facts(status: Status) -> tuple[tuple[str, str], ...]:
    latency, stream, feedback = status.latency, status.stream, status.feedback
    rate_hz = stream.measured_rate_hz or stream.declared_rate_hz
    rate = f"{rate_hz:.0f} Hz" if stream.connected and rate_hz else "not connected"
    delay = f"{latency.median_ms:.2f} ms, worst {latency.max_ms:.1f} ms" if latency else "no data"
    unfamiliar = "" if status.unfamiliar is None else f"{status.unfamiliar:.0%}"
    facts = (
        ("Daemon latency", delay),
        ("Stream", f"{stream.name}, {rate}"),
        ("Model", PurePath(status.model.path).name),
        ("Unfamiliar EMG", unfamiliar),
        ("Position", "from the prosthesis" if feedback.fresh else "from the commands"),
    )
    return tuple(fact for fact in facts if fact[1])
