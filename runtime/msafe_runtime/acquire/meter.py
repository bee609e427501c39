"""The measured rate and the losses, as lines of the log."""

import logging
import math

from msafe_runtime.acquire.amplifier import Amplifier

_SILENCE_S = 1.0
# An Arduino restarts when its port is opened.
_START_S = 4.0
_SOON_S, _ROUTINE_S = 2.0, 30.0
_RATE_TOLERANCE = 0.05
# The daemon stops the hand after about this long without samples.
_BURST_S = 0.15
_log = logging.getLogger(__name__)


class Meter:
    def __init__(self, amplifier: Amplifier, now: float) -> None:
        self._amplifier = amplifier
        self.samples = self._gaps = self._lost_shown = 0
        self._rate_hz: float | None = None
        self._off_rate = False
        self._bursts = 0
        self.restart(now)

    def restart(self, now: float) -> None:
        """A connection begins."""
        self.heard_at, self._warn_at = now, now + _START_S
        self._window: tuple[float, int] | None = None
        self._report_at = now

    def count(self, samples: int, now: float) -> None:
        if self._window is None or now - self.heard_at > _SILENCE_S:
            self._gaps += bool(self.samples)
            self._window, self._report_at = (now, self.samples + samples), now
        self._check_bursts(now - self.heard_at)
        self.samples += samples
        self.heard_at, self._warn_at = now, now + _SILENCE_S
        news = self._amplifier.lost != self._lost_shown
        if now - self._window[0] >= _SOON_S and (news or now >= self._report_at):
            self.report()
            self._check_rate()
            self._window, self._report_at = (now, self.samples), now + _ROUTINE_S

    def idle(self, now: float) -> None:
        if now >= self._warn_at:
            self._warn_at = math.inf
            _log.warning("no samples from %s. %s", self._amplifier.name, self._amplifier.if_silent)

    def report(self) -> None:
        if self._window and (span_s := self.heard_at - self._window[0]) >= _SOON_S / 2:
            self._rate_hz = (self.samples - self._window[1]) / span_s
        lost = self._amplifier.lost
        parts = [f"{self._rate_hz:.1f} Hz measured"] if self._rate_hz else []
        parts += [f"{self.samples:,} samples", f"{lost:,} lost", f"{self._gaps} interruptions"]
        last = f". The last loss: {self._amplifier.loss}" if lost != self._lost_shown else ""
        self._lost_shown = lost
        _log.info("%s%s", ", ".join(parts), last)

    def _check_bursts(self, waited_s: float) -> None:
        """Long waits that keep coming, with at most a few prompt pieces between them."""
        if self._bursts < 0:
            return
        self._bursts = self._bursts + 5 if waited_s > _BURST_S else max(0, self._bursts - 1)
        if self._bursts > 20:
            self._bursts = -1
            _log.warning(
                "warning: the samples come in bursts %.0f ms apart, which stops the hand. %s",
                *(1e3 * waited_s, self._amplifier.if_bursts),
            )

    def _check_rate(self) -> None:
        layout = self._amplifier.layout
        assert layout
        assert self._rate_hz
        off_rate = abs(self._rate_hz / layout.rate_hz - 1) > _RATE_TOLERANCE
        if off_rate and not self._off_rate:
            _log.warning(
                "warning: the stream declares %g Hz, but %.0f Hz arrive. %s",
                *(layout.rate_hz, self._rate_hz, self._amplifier.if_off_rate),
            )
        self._off_rate = off_rate
