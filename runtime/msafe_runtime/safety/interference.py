"""Electrical interference on most electrodes at once: a stimulator's pulses, or a phone's buzz.

Agreement between electrodes does not give it away, since neighbours on an armband or an array can
correlate by 0.99. Its course in time does: muscle never repeats itself, and its motor units do not
fire on time. Both are looked for in one signal, the slope. That is the size of the change from the
last sample, in units of an electrode's strongest swing, and averaged over all electrodes but the
one where it is greatest. One bad electrode is thus left to its own checks.
"""

import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from msafe_protocol.limits import SensorLimits
from msafe_runtime.arrays import Floats
from msafe_runtime.safety.electrode import LASTS_S, LOUD, WILD

Kind: TypeAlias = Literal["pulses", "buzz"]

# The slope is judged in blocks of this length, and of at least so many samples.
BLOCK_S, LEAST_BLOCK = 0.03, 6
# A slope that leaps to ABRUPT times its fading peak holds the hand until there is enough to tell.
ABRUPT, ABRUPT_HEIGHT, PEAK_FADE, UNSURE_BLOCKS = 4.03, 0.1003, 0.8, 4
# A pulse is this many times the typical slope, and comes within GAP_S of the last.
PULSE, STILL_PULSE, GAP_S = 8.03, 5.03, 0.55
# A pulse that is both this high and so many times the typical slope counts as three.
STARK_HEIGHT, STARK = 0.1503, 30.3
# So many pulses in a row hold the hand, keep it held after they end, and are a fault.
SUSPECT_PULSES, LASTING_PULSES, PULSES = 4, 7, 12
# The periods of a buzz. The longest is 13 frames of GSM: a whole number of samples at most rates.
PERIODS_S = 0.01, 0.0605
# What is left when an earlier period is subtracted, over the slope's variance. EMG leaves 2.
REPEATS, STILL_REPEATS = 0.253, 0.503
# As for pulses, in blocks that repeat.
SUSPECT_BUZZES, LASTING_BUZZES, BUZZES = 2, 4, 6
# A buzz whose envelope is below FAINT, or near that of rest, moves nothing.
FAINT, FAINT_AT_REST = 0.005, 0.7
# The least envelope of what passes the filters, over its mean slope.
PASSED = 0.4
# Hum comes and goes with the arm's posture, so what repeats with the mains must be louder.
MAINS_S, FAINT_HUM = (0.02, 0.05), 5.0


class Interference:
    """Follows the raw EMG of one model's electrodes. Lengths are in samples.

    fault: what it has found. It stands until LASTS_S after the last sign.
    suspected: whether the hand should be still until there is enough signal to tell.
    quietest: set it to take the slope from the quietest electrode alone, which sees through a
        strong contraction. It is heeded while there is no sign of anything.
    typical: the rank within a block of its typical slope. One pulse can fill half a short block.
    window: the newest slopes, which are compared with those from `shortest` to `longest` before.
    passed: as PASSED, for hum, whose slope falls as the rate rises.
    """

    def __init__(self, limits: Sequence[SensorLimits], rate_hz: float, step_samples: int) -> None:
        self.weights = np.array([1 / (own.strong or math.inf) for own in limits])
        self._middle, averaged = (len(limits) - 1) // 2, max(len(limits) - 1, 1)
        self._all_but_one = (np.arange(len(limits)) < averaged) / averaged
        self._shares, self._least_only = self._all_but_one, np.eye(len(limits))[0]
        self.quietest = False
        steps = max(round(BLOCK_S * rate_hz / step_samples), math.ceil(LEAST_BLOCK / step_samples))
        self.block = block = steps * step_samples
        self.typical = block // 2 if block >= 10 else block // 4
        self.gap, self.lasts_blocks = round(GAP_S * rate_hz), round(LASTS_S * rate_hz / block)
        self.window = max(block, 2 * LEAST_BLOCK)
        self.shortest, self.longest = (max(int(s * rate_hz), 2) for s in PERIODS_S)
        self.mains = [min(max(round(s * rate_hz), self.shortest), self.longest) for s in MAINS_S]
        self.passed = PASSED * max(rate_hz / 1000, 1.0)
        quiet = sorted((own.quiet or 0) / (own.strong or math.inf) for own in limits)
        self.faint = max(FAINT, FAINT_AT_REST * quiet[self._middle])
        self._samples = np.zeros((1 + block, len(limits)))
        self._slopes = np.zeros(self.window + self.longest)
        earlier = sliding_window_view(self._slopes, self.window)
        self._earlier = earlier[: self.longest - self.shortest + 1]
        self.fault: Kind | None = None
        self.suspected = False
        self._pulses = self._buzzes = self._clear = self._unsure = self._filled = 0
        # Since the last pulse, between the last two, and how long to wait for the next.
        self._since = self._interval = self._patience = 0
        self._peak = self._typical = self._height = self._mean = 0.0

    def interrupt(self) -> None:
        """The next step does not follow on from the last."""
        self._filled = 0

    def step(self, samples: Floats, envelope: list[float]) -> None:
        """One control step. samples: (samples, electrodes), as they came."""
        kept, first = self._samples, self._filled
        if not first:
            kept[0], first = samples[0], 1
        self._filled = end = first + len(samples)
        kept[first:end] = samples
        if end > self.block:
            self._examine(envelope)
            self._conclude()
            kept[0], self._filled = kept[-1], 1

    def _examine(self, envelope: list[float]) -> None:
        slopes, block, changes = self._slopes, self.block, self._samples[1:] - self._samples[:-1]
        changes *= self.weights
        # Unlike `minimum`, `fmin` also caps a NaN.
        np.fmin(np.abs(changes, out=changes), WILD, out=changes).sort()
        slopes[:-block] = slopes[block:]
        ranked = sorted(newest := changes.dot(self._shares, out=slopes[-block:]).tolist())
        peak = ranked[-1]
        if peak > ABRUPT_HEIGHT and peak > ABRUPT * self._peak > 0 and not self._pulses:
            self._unsure = UNSURE_BLOCKS
        elif self._unsure:
            self._unsure -= 1
        self._peak = max(peak, PEAK_FADE * self._peak)
        self._count_pulses(newest, peak, ranked[self.typical])
        self._buzzes = self._buzzes + 1 if self._repeats(sum(newest) / block, envelope) else 0

    def _conclude(self) -> None:
        pulses, buzzes = self._pulses, self._buzzes
        signs = pulses >= SUSPECT_PULSES or buzzes >= SUSPECT_BUZZES
        if not self.fault and (pulses >= PULSES or buzzes >= BUZZES):
            self.fault = "pulses" if pulses >= PULSES else "buzz"
        if signs and (self._clear or pulses >= LASTING_PULSES or buzzes >= LASTING_BUZZES):
            # Even a burst that ends before it is a fault has spoilt the law's window.
            self._clear = self.lasts_blocks
        elif self._clear > 1:
            self._clear -= 1
        else:
            self._clear, self.fault = 0, None
        self.suspected = bool(signs or self._clear or self._unsure)
        if not (pulses > 2 or buzzes or self._clear):
            self._shares = self._least_only if self.quietest else self._all_but_one

    def _count_pulses(self, slopes: list[float], peak: float, typical: float) -> None:
        """A train goes on while each pulse is on time, or follows one of its height at once."""
        block, around, self._typical = self.block, max(typical, self._typical), typical
        self._since += block
        # The start of a contraction looks like a pulse, until the rest of it follows.
        if self._since > self._patience + block or typical > self._height / 3.03:
            self._pulses = 0
        if peak <= LOUD or peak <= around * (STILL_PULSE if self._pulses > 2 else PULSE):
            return
        after = block - next(k for k, slope in enumerate(slopes) if slope > 0.503 * peak)
        interval, change = self._since - after, abs(peak - self._height) / peak
        if self._pulses and interval < self.shortest and not 0 < self._interval <= block:
            # The last pulse lay across two blocks.
            return
        stark = peak > STARK_HEIGHT and peak > STARK * around
        if not self._pulses:
            self._pulses, interval = 1, 0
        elif (change < 0.503 and abs(interval - self._interval) <= 1) or (
            change < 0.1003 and (stark or self._since <= 2 * block)
        ):
            self._pulses += 3 if stark else 1
        else:
            self._pulses = 2
        self._since, self._interval, self._height = after, interval, peak
        self._patience = max(interval, 2 * block) + block if self._pulses > 2 else self.gap

    def _repeats(self, mean: float, envelope: list[float]) -> bool:
        before, self._mean = self._mean, mean
        if mean <= FAINT or (self.window == self.block and abs(mean - before) > 0.51 * mean):
            return False
        level = sorted((self.weights * envelope).tolist())[self._middle]
        if level < max(self.faint, PASSED * mean):
            return False
        newest = self._slopes[-self.window :]
        left, centred = self._earlier - newest, newest - sum(newest.tolist()) / self.window
        limit = centred.dot(centred) * (STILL_REPEATS if self._buzzes else REPEATS)
        errors = np.einsum("ij,ij->i", left, left).tolist()
        hum = any(errors[self.longest - period] < 2.03 * limit for period in self.mains)
        harmless = hum and level < max(FAINT_HUM * self.faint, self.passed * mean)
        return min(errors) < limit and not harmless
