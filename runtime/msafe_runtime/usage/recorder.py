"""What the daemon's loop calls to keep the record. No call waits for the disk."""

import math
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path

from msafe_protocol.wire import CalibrationStatus, ModelStatus, Request
from msafe_runtime.safety.snapshot import Snapshot
from msafe_runtime.settings import UsageSettings
from msafe_runtime.text import printable
from msafe_runtime.usage.clips import Clipper
from msafe_runtime.usage.counting import Counter
from msafe_runtime.usage.folder import Folder, Writer
from msafe_runtime.usage.format import Event, Requests

# With the disk's own delay, a power cut then loses under a minute.
PERIOD_S = 50.0
_MOST_REQUESTS, _MOST_EVENTS, _LONGEST_TEXT = 12, 24, 300
_FLUSH_S = 2.0


def local_time() -> datetime:
    return datetime.now().astimezone().replace(microsecond=0)


class _TokenBucket:
    """Allows `burst` at once, and then one in each `interval_s`."""

    def __init__(self, burst: int, interval_s: float) -> None:
        self._slack_s, self._interval_s = (burst - 1) * interval_s, interval_s
        self._empty_until = -math.inf

    def take(self, now: float) -> bool:
        if now < self._empty_until:
            return False
        self._empty_until = max(self._empty_until, now - self._slack_s) + self._interval_s
        return True


class UsageRecorder:
    """clipper: takes each chunk of EMG; None unless the settings ask for clips."""

    def __init__(
        self, settings: UsageSettings, now: float, clock: Callable[[], datetime] = local_time
    ) -> None:
        assert settings.dir
        self._path, self._clock = Path(settings.dir), clock
        self._writer = Writer(Folder(self._path, 1e6 * settings.max_mb, bool(settings.emg_s)))
        self._counter = Counter(clock(), now)
        self._ends_at = now + PERIOD_S
        # An event is written at once, so that a crash just after it does not hide it.
        self._early_writes, self._has_news = _TokenBucket(12, 120.0), False
        self.clipper = Clipper(settings.emg_s) if settings.emg_s else None
        self._clips = _TokenBucket(5, 600.0)
        self._sha256, self._phase = "", "idle"
        self._note("start")

    @property
    def warnings(self) -> list[str]:
        error = self._writer.error
        return [f"cannot write the record of use in {self._path}: {error}."] if error else []

    def observe(self, snapshot: Snapshot, velocity: Mapping[str, float], now: float) -> None:
        fault_began = self._counter.observe(snapshot, velocity, now)
        if clipper := self.clipper:
            if clip := clipper.take(now):
                self._writer.put(clip)
            if fault_began and clipper.ready and self._clips.take(now):
                clipper.begin(self._clock(), now)
        if now >= self._ends_at or (self._has_news and self._early_writes.take(now)):
            self._writer.put(self._counter.finish(self._clock()))
            self._ends_at, self._has_news = now + PERIOD_S, False

    def note_request(self, request: Request, ok: bool, message: str) -> None:
        """request: one of a known form."""
        period = self._counter.period
        tally = period.requests.setdefault(request.request, Requests())
        tally.done += ok
        tally.refused += not ok
        if len(period.events) < _MOST_REQUESTS:
            self._note("request", request.request, message, ok)

    def note_model(self, model: ModelStatus, calibration: CalibrationStatus) -> None:
        phase = calibration.phase
        if phase != self._phase and phase not in ("idle", "moving", "training", "undone"):
            self._note("recalibration", phase, calibration.message, phase in ("updated", "kept"))
        if model.sha256 != self._sha256:
            self._note("model", model.sha256[:16], model.path)
        self._sha256, self._phase = model.sha256, phase

    def close(self, stopped: bool) -> None:
        """stopped: False if the daemon is going down with an error."""
        self._note("stop", ok=stopped)
        if self.clipper and (clip := self.clipper.take(math.inf)):
            self._writer.put(clip)
        self._writer.put(self._counter.finish(self._clock()))
        self._writer.close(_FLUSH_S if stopped else 0.1)

    def _note(self, kind: str, name: str = "", text: str = "", ok: bool = True) -> None:
        events, text = self._counter.period.events, printable(text[:_LONGEST_TEXT])
        if len(events) < _MOST_EVENTS:
            events.append(Event(time=self._clock(), kind=kind, name=name, ok=ok, text=text))
        self._has_news = True
