"""Are the samples that arrive those of the present moment, and when will the next come?"""

import math
from collections import deque
from statistics import median

from msafe_runtime.safety.age import Age
from msafe_runtime.settings import StreamSettings

# Silence is declared this long before the timeout, for the zero to reach the bridge in time.
_DELIVERY_S = 0.025
# After a stall, a backlog comes in one rush: drop everything for this long.
_DRAIN_S = 0.05
# For this long after a stall, running ahead is taken for more of the backlog.
_PROBATION_S = 1.0
_RATE_SPAN_S = 0.5
_RATE_SPANS = 5
# The least time from which the pace is estimated.
_EARLY_S = 0.7
# How long a gap between arrivals is remembered.
_GAPS_S = 2.0
_NEVER = -math.inf


class Pacing:
    """Follows one connection.

    wary: whether an earlier connection was lost, so that this one may open with a backlog.
    silent_at: when the stream counts as silent, unless another control step's samples come first.
    measured_rate_hz: the median over a few half seconds, so that one burst does not move it.
    pace: the device's rate over the declared one, if it runs fast, or else 1.
    late: whether the newest chunk was too old.
    usual_gap_s: the longest gap between control steps that has come more than once lately.
    bunched_s: the signal of the control steps that have just come together, before this chunk's.
    """

    def __init__(self, settings: StreamSettings, rate_hz: float, step_samples: int) -> None:
        self._rate_hz, self._step_samples = rate_hz, step_samples
        self._timeout_s = settings.timeout_ms / 1000
        self._tolerance = settings.rate_tolerance
        self._burst_s = max(self._timeout_s, settings.max_burst_s)
        self._span_s = max(_RATE_SPAN_S, 3 * self._timeout_s)
        self._rates_hz: deque[float] = deque(maxlen=_RATE_SPANS)
        self._span_start = self._stalled_at = self._arrived_at = -math.inf
        self._span_samples = self._pending = 0
        self._ahead_s = self._behind_s = 0.0
        self._age = Age(settings.max_age_s, self._span_s) if settings.real_time else None
        self.pace, self._stepped_at, self._gap_s = 1.0, -math.inf, 0.0
        self._step_s = self.usual_gap_s = step_samples / rate_hz
        # The signal so far, and the time that it took to come.
        self._early_s: tuple[float, float] | None = (0.0, 0.0) if self._age else None
        self.bunched_s = 0.0
        self.wary = self.late = self._span_late = False
        self.silent_at = -math.inf
        self.measured_rate_hz: float | None = None
        self.rate_is_wrong = False

    @property
    def started(self) -> bool:
        return self.silent_at > _NEVER

    def admit(self, samples: int, stamp: float, now: float, lsl_now: float) -> bool:
        """Note a chunk's arrival. False if it is, or may be, part of a backlog."""
        signal_s = samples / self._rate_hz
        waited_s = now - self._arrived_at if self.silent_at > _NEVER else signal_s
        if silent := now >= self.silent_at:
            self._resume(now)
        else:
            self._measure(samples, now)
            if self._early_s:
                self._estimate_pace(signal_s, waited_s)
        if self._age:
            if silent:
                self._age.stall(lsl_now)
            self.late = self._age.late(signal_s / self.pace, waited_s, stamp, lsl_now)
        wall_s, self._arrived_at = now - self._arrived_at, now
        self._pending += samples
        if self._pending >= self._step_samples or silent:
            self._pending %= self._step_samples
            self.silent_at = now + self._timeout_s - _DELIVERY_S
            self._note_gap(self._step_s if silent else now - self._stepped_at, now)

        ahead_s = self._ahead_s - wall_s * (1 + self._tolerance)
        behind_s = self._behind_s + wall_s * (1 - self._tolerance) - signal_s
        self._ahead_s = ahead_s + signal_s if ahead_s > 0 else signal_s
        self._behind_s = behind_s if behind_s > 0 else 0.0
        allowance_s = self._burst_s if now - self._stalled_at > _PROBATION_S else self._timeout_s
        # The slack keeps a burst of exactly the allowance on the right side of rounding.
        if self._ahead_s > allowance_s + 1e-9 or self._behind_s > self._timeout_s:
            self._stalled_at, self._ahead_s, self._behind_s = now, 0.0, 0.0
        return now - self._stalled_at >= _DRAIN_S and not self.late

    def _estimate_pace(self, signal_s: float, waited_s: float) -> None:
        """Until whole spans have told the pace, any arrivals with nothing owed must do.

        Otherwise a fast device that loses samples early seems to be paying off a backlog.
        """
        if self._early_s and self._age and self._age.owed_s < self._timeout_s and not self.late:
            signal_s, waited_s = self._early_s = (
                self._early_s[0] + signal_s,
                self._early_s[1] + waited_s,
            )
            if waited_s > _EARLY_S and abs(signal_s / waited_s - 1) <= self._tolerance:
                self.pace = max(signal_s / waited_s, 1.0)
                self._age.know_pace()

    def _note_gap(self, gap_s: float, now: float) -> None:
        self._stepped_at = now
        if gap_s > self._step_s / 2:
            self.bunched_s = 0.0
            fade = 1 - gap_s / _GAPS_S
            longest_s, usual_s = self._gap_s, self.usual_gap_s * fade
            if usual_s < gap_s and usual_s < longest_s:
                usual_s = gap_s if gap_s < longest_s else longest_s
            self.usual_gap_s = usual_s if usual_s > self._step_s else self._step_s
            self._gap_s = gap_s if gap_s > longest_s * fade else longest_s * fade

    def _resume(self, now: float) -> None:
        if self.started:
            self._stalled_at = now
        elif self.wary:
            self._stalled_at = now - 2 * _DRAIN_S
        self._arrived_at = self._span_start = now
        self._ahead_s = self._behind_s = 0.0
        self._span_samples = 0
        self._rates_hz.clear()
        self.measured_rate_hz, self.rate_is_wrong = None, False

    def _measure(self, samples: int, now: float) -> None:
        self._span_samples += samples
        self._span_late |= self.late
        if now - self._span_start < self._span_s:
            return
        rate_hz = self._span_samples / (now - self._span_start)
        self._span_start, self._span_samples = now, 0
        # A backlog that is being paid off says nothing of the device's rate.
        if not (self._span_late and rate_hz > self._rate_hz):
            self._rates_hz.append(rate_hz)
        self._span_late = False
        if len(self._rates_hz) > _RATE_SPANS // 2:
            self.measured_rate_hz = median(self._rates_hz)
            error = abs(self.measured_rate_hz / self._rate_hz - 1)
            self.rate_is_wrong = error > self._tolerance
        if self._age and self._age.owed_s < self._timeout_s and len(self._rates_hz) > 1:
            # A device that always runs fast is not paying off a backlog.
            pace = (self.measured_rate_hz or min(self._rates_hz)) / self._rate_hz
            if abs(pace - 1) <= self._tolerance:
                self.pace, self._early_s = max(pace, 1.0), None
                self._age.know_pace()
