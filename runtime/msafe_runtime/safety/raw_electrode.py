"""The checks of raw EMG. It is judged before any filter, since the notch would hide hum."""

import math
from bisect import bisect_left, bisect_right
from itertools import groupby

from msafe_protocol.limits import SensorLimits
from msafe_protocol.wire import Health
from msafe_runtime.safety.electrode import (
    BACKGROUND_S,
    FADE_S,
    LOUD,
    MAINS_HZ,
    REPEATS,
    STILL_REPEATS,
    TOO_WEAK,
    WILD,
    Electrode,
)


class RawElectrode(Electrode):
    """EMG swings about a centre and never repeats itself. Hum, a filled packet and an offset do.

    A step's reach is its farthest sample from the centre. `_recent` is the reach's fading peak, and
    `_background` its level at rest, with whatever hum was there from the start.

    window: the newest samples, which are compared with those one of `periods` before.
    keep: the samples that this takes, 40 ms of them or less; `telling_steps` hold as many.
    filled: so many equal samples in a row, far from the centre, are a packet that was filled in.
    """

    def __init__(self, limits: SensorLimits, rate_hz: float, step_samples: int) -> None:
        super().__init__(limits, step_samples / rate_hz)
        self.window = max(round(0.01 * rate_hz), 4)
        self.periods = [_delay(rate_hz, hz) for hz in MAINS_HZ]
        self.keep = self.window + self.periods[0][0] + 1
        self.telling_steps = max(round((self.keep - 1) / step_samples), 1)
        self.filled = max(round(0.003 * rate_hz), 4)
        self.rise, self.fall = (min(step_samples / rate_hz / s, 1) for s in (BACKGROUND_S, FADE_S))
        edge = 0.02 * (limits.high - limits.low)
        self._bottom, self._top = limits.low + edge, limits.high - edge
        self._lively = (limits.quiet or 0) / 3
        # Hum that was all of the calibration's signal must pass.
        self._background = self._strong / 4.5
        self._centre = self._recent = self._before = self._leap = 0.0
        self._history: list[float] = []
        self._marked: Health | None = None
        self._abrupt = False

    def step(self, samples: list[float]) -> None:
        if not math.isfinite(sum(samples)):
            self.interrupt()
            self.fail("not_finite")
            return
        # Sorting floats takes less time than min and max do.
        ranked = sorted(samples)
        least, greatest = ranked[0], ranked[-1]
        middle, strong = (least + greatest) / 2, self._strong
        if not self._started:
            # Some devices send zeros until they have settled, and the signal starts after those.
            self._started = least != greatest or not self._bottom < least < self._top
            self._centre, self._leap, self.symptom = middle, 0.0, 0
            self._history, self._recent = [], self._background
        history = self._history
        history += samples
        del history[: -self.keep]
        reach = (greatest - least) / 2 + abs(middle - self._centre)
        if reach > WILD * strong:
            # The running figures would take long to forget it.
            self.interrupt()
            self.fail("too_strong")
            return

        if not self._leap:
            self._before = self._recent
        if reach > LOUD * strong and reach > 3 * self._before and not self.failed:
            self._note_leap(reach, least if middle < self._centre else greatest)
        faded = self._recent * self.fade
        self._recent = recent = reach if reach > faded else faded

        loud = reach > strong / 4 or recent > 2.5 * self._background or recent > strong
        if loud or self.doubted or self._doubt or self._clear or greatest - least <= self._lively:
            self._examine(least, greatest, reach)
        else:
            self._still, self._least, self._greatest = 0, least, greatest
        if not self._leap:
            self._centre += (1 - self.fade) * (middle - self._centre)
        if not self.doubted:
            # A long contraction must not raise it far, or an electrode could lift unseen.
            if recent > strong / 4 and recent > 2.5 * self._background:
                recent = max(self._background, strong / 4)
            share = self.rise if recent > self._background else self.fall
            self._background += share * (recent - self._background)

    def _examine(self, least: float, greatest: float, reach: float) -> None:
        symptom: Health | None = None
        lasted, needs, recent, strong = 0, self.lasts_steps, self._recent, self._strong
        outside = least > self._top or greatest < self._bottom
        # An amplifier at its rail still shows the converter's own noise.
        width = self._lively if outside else (self._limits.quiet or 0) / TOO_WEAK
        if self._stays(least, greatest, width):
            symptom, lasted = self._stuck(), self._still
        if not symptom and recent > LOUD * strong:
            if self._too_strong(2 * recent):
                symptom = "too_strong"
            elif reach > strong / 4 and self._clipped():
                symptom = "railed"
            elif recent > 2.5 * self._background:
                # An offset that came at once repeats too. A baseline that wanders does no harm.
                abrupt = self._leap and self._abrupt
                if self._repeats(self._centre if abrupt else self._baseline()):
                    symptom, needs = "railed", self.repeats_steps
                    if self.symptom + 1 >= needs and self._excuse():
                        symptom = None
        self._conclude(symptom, lasted, needs)
        if self._leap:
            self._weigh_leap(symptom)

    def _baseline(self) -> float:
        period = self.periods[0][0]
        return sum(self._history[-period:]) / period

    def _excuse(self) -> bool:
        """The filters cope with some offset, and a little hum. The hand waits until they do."""
        baseline = self._baseline()
        if abs(baseline - self._centre) < 1.5 * self._strong and not self._repeats(baseline):
            self._centre, self._recent, self._leap = baseline, self._background, 0.0
            self._doubt = 2 * self.lasts_steps
        elif self._recent < self._strong / 8:
            self._background, self._doubt = self._recent, self.lasts_steps
        else:
            return False
        return True

    def _note_leap(self, reach: float, farthest: float) -> None:
        if not self._leap:
            self._doubt, self._marked = max(self._doubt, self.telling_steps), None
            self._abrupt = False
        self._abrupt |= reach > 8 * self._recent
        self._leap = max(self._leap, reach)
        far = reach > max(self._strong / 10, 8 * self._before)
        runs = groupby(self._history[-2 * self.window :])
        if far and any(value == farthest and len([*run]) >= self.filled for value, run in runs):
            self.fail("flat" if not farthest or self._bottom < farthest < self._top else "railed")

    def _weigh_leap(self, symptom: Health | None) -> None:
        """A burst that is over before it can be a fault has spoilt the decoder's window as much."""
        if self.symptom > 1:
            self._marked = symptom
        if self.symptom >= 2 * self.still_steps:
            # What came before no longer excuses it. Just after the start, that is only a guess.
            self._before = 0.0
        if not self.doubted:
            after = max(abs(x - self._centre) for x in self._history[-self.window :])
            around = max(after, self._before)
            if self._marked and self._leap > 5 * around:
                self.fail(self._marked)
            # A motor unit's spike stands less far above the rest than a dropped sample does.
            elif self._leap > max(self._strong / 4, 30 * around):
                self.fail("too_strong")
        if self.failed or not self.doubted:
            self._leap = 0.0

    def _stuck(self) -> Health | None:
        level, limits = self._least, self._limits
        if level != self._greatest:
            weak = self._greatest - level <= (limits.quiet or 0) / TOO_WEAK
            return "too_weak" if weak else "railed"
        if self._stayed_in_calibration(level):
            return None
        return "railed" if level >= limits.high or 0 != level <= limits.low else "flat"

    def _clipped(self) -> bool:
        ranked = sorted(self._history)
        on_rails = bisect_right(ranked, ranked[0]) + len(ranked) - bisect_left(ranked, ranked[-1])
        return on_rails > len(ranked) * (1 + self._limits.clipped) / 2

    def _repeats(self, centre: float) -> bool:
        history, window = self._history, self.window
        if len(history) < self.keep:
            return False
        newest = history[-window:]
        size = math.dist(newest, [centre] * window)
        limit = size * (STILL_REPEATS if self.symptom else REPEATS)
        for delay, near, far in self.periods:
            earlier = history[-window - delay : -delay]
            if far:
                pairs = zip(earlier, history[-window - delay - 1 :], strict=False)
                offset = (1 - near - far) * centre
                earlier = [near * a + far * b + offset for a, b in pairs]
            if math.dist(newest, earlier) < limit:
                return True
        return False


def _delay(rate_hz: float, hz: float) -> tuple[int, float, float]:
    """One period, as n samples and the weights of x[−n] and x[−n − 1] that are exact for a sine."""
    period = rate_hz / hz
    if abs(period - round(period)) < 0.02 * period or period < 2.5:
        return max(round(period), 1), 1.0, 0.0
    turn, part = 2 * math.pi / period, period % 1
    near, far = (math.sin(turn * x) / math.sin(turn) for x in (1 - part, part))
    return int(period), near, far
