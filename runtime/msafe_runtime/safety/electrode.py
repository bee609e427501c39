"""Is one electrode's signal what a muscle makes? Plain arithmetic, once per control step.

Each step may show a symptom. Any symptom puts the electrode in doubt at once, which keeps the hand
still, and one that lasts is a fault. A sudden leap is doubted too, until there is enough signal to
tell. This file has the margins, the verdict and the checks of an envelope; raw EMG's are beside it.

The exported C makes the same checks in single precision. So durations are whole control steps, and
where both sides of a comparison are multiples of a converter step, the factor is not a round one.
"""

import math

from msafe_protocol.limits import SensorLimits
from msafe_protocol.wire import Health

# A symptom is a fault after this long, and a fault stands until this long has passed without any.
LASTS_S = 0.3
# Any signal can be still for a moment.
STILL_S = 0.04
# A doubt outlasts a symptom of more than one step, to see what the signal does next.
LINGER_S = 0.02
REPEATS_S = 0.12
FADE_S = 0.1
BACKGROUND_S = 3.0

# Multiples of `limits.strong`. Anything below LOUD barely moves a hand.
WILD, TOO_STRONG, STILL_TOO_STRONG, LOUD = 20.0, 5.0, 3.5, 0.04
TOO_WEAK = 20.0
BELOW_FLOOR = 100.0
MAINS_HZ = (50.0, 60.0)
# What is left when the last mains period is subtracted, over the signal's size. EMG leaves √2.
REPEATS, STILL_REPEATS = 0.4, 0.7


class Electrode:
    """What raw EMG and envelopes share.

    doubted: for how many steps in a row it has not been trusted. That includes any fault.
    symptom: for how many steps in a row it has shown one.
    """

    def __init__(self, limits: SensorLimits, step_s: float) -> None:
        self._limits, self._strong = limits, limits.strong or math.inf
        least, greatest = limits.still or (math.inf, -math.inf)
        self.still_levels = least, greatest + 0.05 * (limits.high - limits.low)
        self.fade = math.exp(-step_s / FADE_S)
        self.lasts_steps, self.still_steps, self.linger_steps, self.repeats_steps = (
            max(round(seconds / step_s), 1) for seconds in (LASTS_S, STILL_S, LINGER_S, REPEATS_S)
        )
        self.symptom = self._doubt = 0
        self._clear = self.lasts_steps
        self.health: Health = "unknown"
        self.failed, self.doubted = False, 0
        self.interrupt()

    @property
    def showing(self) -> bool:
        """Whether the fault of a failed electrode has shown in this step."""
        return self.symptom > 0 or self._clear >= self.lasts_steps - 1

    def interrupt(self) -> None:
        """The next step does not follow on from the last."""
        self._started = False
        self._still, self._least, self._greatest = 0, math.inf, -math.inf

    def fail(self, health: Health) -> None:
        self.health, self._clear = health, self.lasts_steps
        self.failed, self.doubted = True, max(self.doubted, 1)

    def step(self, samples: list[float]) -> None:
        """One control step's samples, as they came."""
        raise NotImplementedError

    def _conclude(self, symptom: Health | None, lasted: int, needs: int) -> None:
        """lasted: the steps for which the symptom had been there before it could be seen."""
        if symptom:
            self.symptom = max(self.symptom + 1, lasted)
            self._doubt = max(self._doubt, 1 + (self.linger_steps if self.symptom > 1 else 0))
            if self.symptom >= needs:
                self.fail(symptom)
            elif self.failed:
                self._clear = max(self._clear, self.lasts_steps // 2)
        else:
            self.symptom = 0
            if self._clear:
                self._clear -= 1
                if not self._clear:
                    self.health, self.failed = "ok", False
        if self._doubt:
            self._doubt -= 1
            self.doubted += 1
        else:
            self.doubted = self.doubted + 1 if self.failed else 0

    def _stays(self, least: float, greatest: float, width: float) -> bool:
        """Whether the signal has kept within a band of this width for a while."""
        low = least if least < self._least else self._least
        high = greatest if greatest > self._greatest else self._greatest
        if high - low <= width:
            self._still, self._least, self._greatest = self._still + 1, low, high
            return self._still >= self.still_steps
        self._still, self._least, self._greatest = 0, least, greatest
        return False

    def _stayed_in_calibration(self, level: float) -> bool:
        return self.still_levels[0] <= level <= self.still_levels[1]

    def _too_strong(self, amplitude: float) -> bool:
        margin = STILL_TOO_STRONG if self.health == "too_strong" else TOO_STRONG
        return amplitude > margin * self._strong


class EnvelopeElectrode(Electrode):
    """A muscle's envelope rises over several steps, and wavers while it is up.

    `_rough` is the fading peak of its change from one step to the next.
    """

    def __init__(self, limits: SensorLimits, step_s: float) -> None:
        super().__init__(limits, step_s)
        self._level = self._rough = self._before = self._leap = 0.0
        # It counts as stuck for as long as it stays above `_pinned`.
        self._square, self._pinned = False, math.inf
        # The least change while the level has stayed put, and ever: a step of the converter.
        self._grain, self._finest = math.inf, limits.low if limits.low > 0 else math.inf

    def step(self, samples: list[float]) -> None:
        level = sum(samples) / len(samples)
        if not math.isfinite(level):
            self.interrupt()
            self.fail("not_finite")
            return
        if not self._started:
            self._started, self._level, self._leap = True, level, 0.0
        low, strong = self._limits.low, self._strong
        change, height = abs(level - self._level), abs(level - low)
        if 0 < change < self._grain:
            self._grain, self._finest = change, min(change, self._finest)
        if (self.symptom or (self._leap and self._still)) and change > 0.151 * strong:
            # It was stuck, and has jumped: to another level, or back to what the muscle does.
            self._doubt = self.still_steps + 1
            if change > max(0.251 * strong, 4.03 * height, 10.3 * self._finest):
                self.fail("railed")
        if self._leap:
            # No envelope falls back as abruptly as a filled packet ends.
            back = change > 0.703 * self._leap and abs(level - self._before) < 0.247 * self._leap
            if back and self._square:
                self.fail("railed")
                self._leap = 0.0
        elif change > 0.151 * strong and change > 4.03 * self._rough:
            self._before, self._leap = self._level, change
            self._pinned = low + 1.353 * strong if change > 1.503 * strong else math.inf
            self._square = change > max(0.251 * strong, 6.03 * self._rough, 10.3 * self._finest)
            self._doubt = self.still_steps + 1
        self._level = level
        # A fault must not teach it that such leaps are usual.
        self._rough = max(0.0 if self.failed else min(change, strong), self._rough * self.fade)

        width = 0.0
        if self._leap:
            width = 0.0803 * height
        elif height > 0.251 * strong:
            # Stuck, but for a step or two of the converter.
            width = max(0.0015 * height, min(2.1 * self._grain, 0.0303 * height))
        symptom: Health | None = None
        lasted = 0
        if self._stays(level, level, width):
            symptom, lasted = self._stuck(level), self._still
        elif not self._still:
            self._grain = math.inf
        # Interference on top of a stuck level makes it waver, but does not lower it.
        if self._leap and self._square and level - self._before > 0.903 * self._leap:
            if self._still > 1 and self._greatest - self._least < 0.0103 * height:
                self._pinned = min(self._pinned, self._least - 0.0203 * height)
            if level > self._pinned:
                symptom = self._stuck(level)
            else:
                self._pinned = math.inf
        if self._too_strong(height) and self._still < self.lasts_steps:
            symptom = "too_strong"
        elif abs(level) < low / BELOW_FLOOR and (level or not symptom):
            symptom = "too_weak"
        self._conclude(symptom, lasted, self.lasts_steps)
        if not self._doubt:
            self._leap = 0.0

    def _stuck(self, level: float) -> Health | None:
        limits = self._limits
        span = limits.high - limits.low
        # An envelope rests at its floor, or a converter step or two above it, but not far below.
        bottom = limits.low / BELOW_FLOOR if limits.low > 0 else limits.low - 0.05 * span
        top = limits.low + max(0.05 * span, min(2.03 * limits.low, 0.3 * span))
        if bottom <= level <= top or self._stayed_in_calibration(level):
            return None
        return "railed" if level >= limits.high else "flat"
