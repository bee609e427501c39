"""Whether the EMG arrives late, and since when. Late EMG would be paired with the wrong cue.

Timestamps show a backlog at once, unless the source stamps samples as it sends them. Then only the
count of samples shows it, and only as it drains: until then it looks like samples that were lost.
"""

import math

LIMIT_S = 0.3
# The least lag in this long is free of the jitter of samples that come in bursts.
_SPAN_S = 0.5
# A device's clock may gain or lose this share against ours.
_DRIFT = 0.01
# A first timestamp that is older than this is on another clock.
_OTHER_CLOCK_S = 30.0


class Backlog:
    def __init__(self) -> None:
        self._signal_s = 0.0
        self._span: list[tuple[float, float, float]] = []
        self._count_lag_s = self._fresh_lag_s = math.inf
        self._owed: list[tuple[float, float]] = []
        self._most_owed_s = 0.0

    def late_since(self, now: float, signal_s: float, stamp: float) -> float | None:
        """Take a chunk of that length, whose newest sample has that timestamp, on any clock.

        Gives the time since which the EMG has been late, at each moment when that comes to light.
        """
        self._signal_s += signal_s
        self._span.append((now, self._signal_s, stamp))
        began = self._span[0][0]
        if now - began < _SPAN_S:
            return None
        stamped_late, drained_since = self._stamped_late(now - began), self._drained(now - began)
        self._span.clear()
        return began if stamped_late and drained_since is None else drained_since

    def _stamped_late(self, span_s: float) -> bool:
        (_, first_s, first_stamp), (_, last_s, last_stamp) = self._span[0], self._span[-1]
        if not last_stamp - first_stamp > (last_s - first_s) / 4:
            # The stamps stand still or were reset, so the next ones are taken as fresh.
            self._fresh_lag_s = math.inf
            return False
        lag_s = min(now - stamp for now, _, stamp in self._span)
        self._fresh_lag_s = min(self._fresh_lag_s + _DRIFT * span_s, lag_s)
        return lag_s - self._fresh_lag_s > LIMIT_S

    def _drained(self, span_s: float) -> float | None:
        """Signal that was owed and has now come was late. A fast clock alone never owes any."""
        lag_s = min(now - signal_s for now, signal_s, _ in self._span)
        if self._owed:
            owed_s = max(self._owed[-1][1] + lag_s - self._count_lag_s, 0.0)
        else:
            # A source may be behind from the start.
            owed_s = self._fresh_lag_s if 0 < self._fresh_lag_s < _OTHER_CLOCK_S else 0.0
        self._count_lag_s, since = lag_s, None
        self._most_owed_s = max(self._most_owed_s - _DRIFT * span_s, owed_s)
        if self._most_owed_s - owed_s > LIMIT_S:
            since = next(at for at, then_s in self._owed if then_s - owed_s > LIMIT_S)
            self._owed = [(at, min(then_s, owed_s)) for at, then_s in self._owed]
            self._most_owed_s = owed_s
        self._owed.append((self._span[0][0], owed_s))
        return since
