"""The guided calibration, from the electrode check to the last trial."""

import math
from collections.abc import Sequence
from typing import Literal, Protocol

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_trainer.session.calibration.backlog import Backlog
from msafe_trainer.session.calibration.contraction import contracted
from msafe_trainer.session.calibration.cues import POSTURES, Cue
from msafe_trainer.session.calibration.electrodes import CHECK_S, LEVEL_S, ElectrodeCheck
from msafe_trainer.session.calibration.moves import MARGIN_S
from msafe_trainer.session.page.view import Button

RELAX_S, SHORT_RELAX_S = 3.0, 0.5
# Taking up another posture gets this many breaks' time.
_NEW_POSTURE = 3
_BEHIND = "The EMG stopped or fell behind."

Phase = Literal["checking", "countdown", "trial", "paused", "recorded"]


class Store(Protocol):
    """Where trials go. `close` ends one that is not to be kept."""

    def has(self, cue: Cue) -> bool: ...
    def begin(self, cue: Cue) -> None: ...
    def append(self, emg: Floats, cue: Floats) -> None: ...
    def keep(self, cue: Cue) -> None: ...
    def close(self) -> None: ...
    def set_aside(self, cue: Cue) -> None: ...


class Calibration:
    """A trial is kept only if it ran unbroken and on time, so one that is paused starts again.

    again: record the trials although the store has them.
    pause_reason: why it paused by itself; empty if someone asked it to.
    idle: the trial just kept, while it is paused because that had no contraction.
    failed: the electrodes that were lost in the latest trial.
    """

    def __init__(
        self,
        cues: Sequence[Cue],
        check: ElectrodeCheck,
        store: Store,
        relax_s: float = RELAX_S,
        again: bool = False,
    ) -> None:
        self.phase: Phase = "checking"
        self.pause_reason = ""
        self.idle: Cue | None = None
        self.failed: set[str] = set()
        self.cues, self.check, self._store = cues, check, store
        self.kept = [k for k, cue in enumerate(cues) if store.has(cue) and not again]
        self._again = again
        self._backlog, self._late_at = Backlog(), -math.inf
        self._kept_at: dict[int, float] = {}
        self._redoing = False
        self.starts_at, self.relax_s = 0.0, relax_s
        self._known_bad: set[str] = set()
        self._levels: dict[float, Floats] = {}

    @property
    def trial(self) -> int | None:
        """The trial under way or next to come; None once all are kept."""
        return next((k for k in range(len(self.cues)) if k not in self.kept), None)

    @property
    def cue(self) -> Cue | None:
        return None if self.trial is None else self.cues[self.trial]

    @property
    def waiting(self) -> bool:
        """Whether it is waiting for a Start or Resume that nobody chose to put off."""
        return self.phase == "checking" or (self.phase == "paused" and bool(self.pause_reason))

    def behind(self, now: float) -> bool:
        return now - self._late_at < CHECK_S

    def pose(self, now: float | Floats) -> Floats:
        """(..., joints) the cue at those times, the present or a little later."""
        if self.phase in ("countdown", "trial") and self.cue:
            return self.cue.at(now - self.starts_at)
        return self.cues[0].at(0 * now)

    def buttons(self, now: float) -> tuple[Button, ...]:
        check, cue = self.check, self.cue
        sound = not check.lost(now) and any(verdict.usable for verdict in check.verdicts)
        redo = (Button("redo", "Redo last trial", "r"),) if self.kept else ()
        skip = (Button("skip", "Skip the rest", "e"),) if cue and (cue.round or self._again) else ()
        if self.phase == "checking":
            label = "Start anyway" if check.findings() else "Start"
            return (Button("start", label), *skip) if sound else skip
        if self.phase == "paused":
            if cue and not sound:
                return (*redo, *skip)
            if self.idle:
                return Button("redo", "Redo it"), Button("start", "Keep it", "k"), *skip
            return Button("start", "Resume"), *redo, *skip
        if self.phase == "trial":
            return Button("pause", "Pause"), Button("redo", "Redo this trial", "r")
        if self.phase == "countdown":
            # After a redo, the same button pressed twice must not discard the trial before as well.
            return Button("pause", "Pause"), *(() if self._redoing else redo)
        return ()

    def press(self, action: str, now: float) -> None:
        if all(action != button.action for button in self.buttons(now)):
            return
        if action == "pause":
            self.pause("")
            return
        if action == "skip":
            self.phase = "recorded"
            return
        if self.phase == "checking":
            self._known_bad = self.check.unusable()
        if action == "redo" and self.phase != "trial":
            self._store.set_aside(self.cues[self.kept.pop()])
        self._store.close()
        self.failed, self.idle = set(), None
        self._count_down(now)
        self._redoing = action == "redo"

    def pause(self, reason: str) -> None:
        if self.phase in ("countdown", "trial"):
            self._store.close()
            self.phase, self.pause_reason = "paused", reason

    def advance(self, now: float, samples: Floats, stamp: float = math.nan) -> None:
        """samples: (samples, channels), those that arrived since the last call, if any.

        stamp: the newest one's timestamp, on any clock.
        """
        signal_s = len(samples) / self.check.rate_hz
        if signal_s and (since := self._backlog.late_since(now, signal_s, stamp)) is not None:
            self._refuse_late(now, since)
        cue = self.cue
        if cue and self.check.lost(now - signal_s):
            self.pause(_BEHIND)
        if self.phase == "countdown" and now >= self.starts_at:
            if cue is None:
                self.phase = "recorded"
                return
            self._store.begin(cue)
            self.phase, self.starts_at, self.failed, self._levels = "trial", now, set(), {}
        if not len(samples):
            return
        time_s = self.check.hear(now, samples) - self.starts_at
        if self.phase == "trial" and cue:
            within = (time_s >= 0) & (time_s < cue.duration_s)
            self._store.append(samples[within], cue.at(time_s[within]))
            self.failed |= self.check.unusable() - self._known_bad
            if time_s[-1] >= next(reversed(self._levels), 0.0) + LEVEL_S:
                self._levels[time_s[-1]] = self.check.levels()
            if time_s[-1] >= cue.duration_s:
                self._finish(cue, now)

    def _refuse_late(self, now: float, since: float) -> None:
        """A backlog may show only as it drains, after trials that it spoiled have been kept."""
        self.pause(_BEHIND)
        self.check.restart()
        self._late_at = now
        while self.kept and self._kept_at.get(self.kept[-1], -math.inf) - MARGIN_S > since:
            self._store.set_aside(self.cues[self.kept.pop()])
            self.idle, self.pause_reason = None, f"{_BEHIND} Late trials were set aside."

    def _finish(self, cue: Cue, now: float) -> None:
        self._store.keep(cue)
        self.kept.append(self.trial or 0)
        self._kept_at[self.kept[-1]], self._redoing = now, False
        self._count_down(now)
        time_s, levels = np.array(list(self._levels)), np.array(list(self._levels.values()))
        if cue.joints and not contracted(cue, time_s, levels):
            self.idle = cue
            self.pause(f"No electrode followed the cue in “{cue.label}”.")

    def _count_down(self, now: float) -> None:
        cue = self.cue
        breaks = _NEW_POSTURE if cue and cue.round in POSTURES and cue.number == 1 else 1
        self.phase, self.starts_at = "countdown", now + breaks * self.relax_s
