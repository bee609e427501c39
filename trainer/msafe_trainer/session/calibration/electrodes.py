"""The EMG as it arrives during a calibration: when each sample was taken, and how good it is."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_trainer.recordings.quality import Quality, assess
from msafe_trainer.session.page.view import Meter, Tone

# Further behind than this, samples can no longer be paired with the cue.
LOST_S = 0.75
CHECK_S = 2.0
_RECHECK_S = 0.5
# Whole cycles of both 50 and 60 Hz, so that hum adds the same to every level.
LEVEL_S = 0.1
_BASELINE_S = 10.0
_LOUD_HUM = 5.0
_CATCH_UP = 1.25
_RATE_TOLERANCE = 0.1


def _judge(samples: Floats, rate_hz: float) -> list[Quality]:
    """Hum is most of any relaxed channel, and is filtered out. Poor contact makes it stand out."""
    verdicts = assess(samples, rate_hz)
    loud = _LOUD_HUM * np.median([verdict.level for verdict in verdicts])
    return [replace(v, word="ok") if v.word == "hum" and v.level < loud else v for v in verdicts]


class ElectrodeCheck:
    """verdicts: one per channel, on the last `CHECK_S` of signal; empty until there is enough."""

    def __init__(self, labels: Sequence[str], rate_hz: float) -> None:
        self.labels, self.rate_hz = tuple(labels), rate_hz
        self.verdicts: list[Quality] = []
        self._recent: deque[Floats] = deque()
        self._held = self._count = 0
        self._began = self._taken_at = self._judged_at = -math.inf
        self._peak = 0.0
        self._window = max(round(LEVEL_S * rate_hz), 2)
        self._lows: deque[Floats] = deque(maxlen=round(_BASELINE_S / _RECHECK_S))

    def lost(self, now: float) -> bool:
        return now - self._taken_at > LOST_S

    def restart(self) -> None:
        """Forget the signal so far, so that it must be sound for `CHECK_S` again."""
        self._recent.clear()
        self.verdicts, self._held, self._count = [], 0, 0
        self._began = self._taken_at

    def hear(self, now: float, samples: Floats) -> Floats:
        """Take (samples, channels) that have just arrived. Gives the time of each on our clock.

        Devices bunch their timestamps and other machines have other clocks, so the times follow the
        count of samples, held back to the present and allowed to gain on it only slowly.
        """
        length_s = len(samples) / self.rate_hz
        if self.lost(now - length_s):
            self._taken_at = now - length_s
            self.restart()
        before, self._taken_at = self._taken_at, min(self._taken_at + _CATCH_UP * length_s, now)
        self._recent.append(samples)
        self._held += len(samples)
        self._count += len(samples)
        while self._held - len(self._recent[0]) >= CHECK_S * self.rate_hz:
            self._held -= len(self._recent.popleft())
        if self._held >= CHECK_S * self.rate_hz and now >= self._judged_at + _RECHECK_S:
            recent = np.vstack(self._recent)
            self.verdicts, self._judged_at = _judge(recent, self.rate_hz), now
            blocks = np.array_split(recent, max(len(recent) // self._window, 1))
            with np.errstate(all="ignore"):
                self._lows.append(np.min([block.mean(axis=0) for block in blocks], axis=0))
        return np.linspace(before, self._taken_at, len(samples) + 1)[1:]

    def unusable(self) -> set[str]:
        return {name for name, v in zip(self.labels, self.verdicts, strict=False) if not v.usable}

    def findings(self) -> list[str]:
        """What is wrong, in words."""
        verdicts = zip(self.labels, self.verdicts, strict=False)
        found = [
            f"{label} {verdict.detail}." for label, verdict in verdicts if verdict.word != "ok"
        ]
        if self.verdicts:
            measured_hz = self._count / (self._taken_at - self._began)
            if abs(measured_hz / self.rate_hz - 1) > _RATE_TOLERANCE:
                found.insert(
                    0, f"The stream declares {self.rate_hz:g} Hz but sends {measured_hz:.0f} Hz."
                )
        return found

    def levels(self) -> Floats:
        """(channels,) how active each usable electrode is now, in the stream's units.

        Raw EMG shows in its spread, and an envelope in its rise above its recent lowest.
        """
        if not self.verdicts:
            return np.zeros(len(self.labels))
        chunks: list[Floats] = []
        for chunk in reversed(self._recent):
            chunks.insert(0, chunk)
            if sum(map(len, chunks)) >= self._window:
                break
        newest = np.vstack(chunks)[-self._window :]
        with np.errstate(all="ignore"):
            rise = np.maximum(newest.mean(axis=0) - np.fmin.reduce(np.array(self._lows)), 0)
            levels = np.nan_to_num(np.hypot(newest.std(axis=0), rise), posinf=0)
        return np.asarray(levels * [verdict.usable for verdict in self.verdicts])

    def meters(self, now: float) -> tuple[Meter, ...]:
        """Activity is on one scale for all channels, so that the strongest stand out."""
        if self.lost(now) or not self.verdicts:
            word = "no data" if self.lost(now) else "checking"
            return tuple(Meter(label, None, word, "wait") for label in self.labels)
        levels = self.levels()
        # The floor keeps a relaxed arm's noise from filling the bars.
        self._peak = max(0.999 * self._peak, levels.max(), 5 * np.median(levels), 1e-300)
        meters = []
        for label, level, verdict in zip(self.labels, levels, self.verdicts, strict=True):
            tone: Tone = "good" if verdict.word == "ok" else "warn" if verdict.usable else "fault"
            meters.append(Meter(label, float(level / self._peak), verdict.word, tone))
        return tuple(meters)
