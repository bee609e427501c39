"""How old is the newest sample? It is estimated in two ways, and either can be wrong.

The count of samples falls behind the clock when they are held up, but also when they are lost.
Timestamps tell the two apart, but devices bunch, repeat and reset them, stamp a backlog as it is
sent, and keep clocks of their own. So each is believed only while it behaves.
"""

import math

# A device's clock may lose this share against ours without its samples seeming to age.
_CREEP = 0.01
# Catching up by this share of the time is a backlog that drains, and not jitter.
# Until the device's pace is known it takes more, since the device may just run fast.
_DRAINS, _DRAINS_AT_FIRST = 0.03, 0.15
_JITTER_S = 0.04
# A first timestamp further back than this is on another clock.
_FOREIGN_S = 60.0
_DISTRUST_SPANS = 4


class _Estimate:
    """`lag_s` is how late it says the samples are. Its least in a span is free of jitter."""

    def __init__(self, limit_s: float) -> None:
        self._limit_s = limit_s
        self.lag_s = 0.0
        self.forget()

    def forget(self) -> None:
        self.least_s = self.least_before_s = math.inf

    def next_span(self) -> None:
        self.least_before_s, self.least_s = self.least_s, math.inf


class _Stamps(_Estimate):
    """The lag is the clock less the timestamp, over what that is for a fresh sample."""

    def __init__(self, limit_s: float) -> None:
        super().__init__(limit_s)
        self._baseline_s, self._our_clock = 0.0, False
        self._stamp = self._span_stamp = math.nan
        self._distrust = 0

    def late(self, wall_s: float, stamp: float, now: float) -> bool:
        limit_s, offset_s = self._limit_s, now - stamp
        if not stamp >= self._stamp - limit_s:
            # After a reset the newest sample is taken as fresh. A first one may open a backlog.
            looks_old = math.isnan(self._stamp) and 0 < offset_s < _FOREIGN_S
            self._baseline_s, self._our_clock = 0.0 if looks_old else offset_s, False
            self._span_stamp = stamp
        self._stamp = stamp
        if -2.0 < offset_s < limit_s / 2:
            self._our_clock = True
        elif offset_s < 0:
            self._our_clock = False
        creep_s = 0.0 if self.lag_s > limit_s else _CREEP * wall_s
        baseline_s = self._baseline_s + creep_s
        if offset_s < baseline_s:
            baseline_s = offset_s
        self._baseline_s = 0.0 if self._our_clock and baseline_s < 0 else baseline_s
        self.lag_s = offset_s - self._baseline_s
        if self.lag_s < self.least_s:
            self.least_s = self.lag_s
        return self.lag_s > limit_s and not self._distrust

    def review(self, span_s: float, signal_s: float) -> None:
        self._distrust = max(self._distrust - 1, 0)
        if not self._stamp - self._span_stamp > signal_s / 4:
            self._distrust, self._our_clock = _DISTRUST_SPANS, False
            self._baseline_s += self.lag_s
        elif not self._our_clock and abs(self.least_before_s - self.least_s) < _CREEP * span_s:
            # On a clock that we cannot read, a lag that stays as it is says nothing.
            self._baseline_s += self.least_s
            self.least_s = 0.0
        self._span_stamp = self._stamp
        self.next_span()


class _Count(_Estimate):
    """The lag is the signal still owed. It is a backlog only if it is being paid off."""

    def __init__(self, limit_s: float) -> None:
        super().__init__(limit_s)
        self._draining, self.drains = False, _DRAINS_AT_FIRST
        self._first_s, self._stalled_at = 0.0, -math.inf

    def stall(self, now: float) -> None:
        self._first_s, self._stalled_at = math.inf, now

    def late(self, wall_s: float, signal_s: float, now: float) -> bool:
        lag_s, since_s = self.lag_s + wall_s - signal_s, now - self._stalled_at
        self.lag_s = lag_s = lag_s if lag_s > 0 else 0.0
        if lag_s < self.least_s:
            self.least_s = lag_s
        if lag_s <= self._limit_s / 2:
            self._draining, self._first_s = False, 0.0
        elif since_s < _JITTER_S:
            self._first_s = min(self._first_s, lag_s)
        elif lag_s < self._first_s - _JITTER_S - self.drains * since_s:
            self._draining = True
        return self._draining and lag_s > self._limit_s

    def review(self, span_s: float) -> None:
        if self.least_before_s - self.least_s < self.drains * span_s:
            self.lag_s = max(self.lag_s - self.least_s, 0.0)
            self._draining, self._first_s, self.least_s = False, 0.0, 0.0
        self.next_span()


class Age:
    """Follows one connection. span_s: long enough to hold a few arrivals."""

    def __init__(self, limit_s: float, span_s: float) -> None:
        self._span_s = span_s
        self._stamps, self._count = _Stamps(limit_s), _Count(limit_s)
        self._span_start, self._signal_s = math.nan, 0.0

    @property
    def owed_s(self) -> float:
        return self._count.lag_s

    def know_pace(self) -> None:
        self._count.drains = _DRAINS

    def stall(self, now: float) -> None:
        """The stream starts, or goes on after a silence. Call it before `late`."""
        self._count.stall(now)
        self._span_start, self._signal_s = now, 0.0
        self._stamps.forget()
        self._count.forget()

    def late(self, signal_s: float, wall_s: float, stamp: float, now: float) -> bool:
        """Whether a chunk that came `wall_s` after the last is too old. `now` is on LSL's clock."""
        late = self._stamps.late(wall_s, stamp, now) | self._count.late(wall_s, signal_s, now)
        self._signal_s += signal_s
        if now - self._span_start >= self._span_s:
            self._stamps.review(self._span_s, self._signal_s)
            self._count.review(self._span_s)
            self._span_start, self._signal_s = now, 0.0
        return late
