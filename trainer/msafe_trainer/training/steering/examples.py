"""What velocity control learns from: recorded contractions, varied as wear would vary them.

A calibration holds a few steady contractions at a few efforts. A wearer makes every effort, starts
and stops at once, and is never quite at rest. Muscles add in power, so all of that can be mixed
from the recorded rows.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msafe_runtime.arrays import Bools, Floats, Ints
from msafe_trainer.signals.gestures import Gestures
from msafe_trainer.training.pattern.adam import Singles

# Standard deviations of the logarithm of each electrode's gain, and of a gain common to all.
OWN_GAIN, COMMON_GAIN = 0.15, 0.08
REST_SHARE = 0.25
# This share of the contractions gets another effort, but is made at most MOST_SCALE times stronger.
GRADED, MOST_EFFORT, MOST_SCALE = 0.7, 1.3, 1.6
# An effort below the first is rest, and one below the second may be.
RESTING, GENTLE = 0.08, 0.16
# This share of the pairs has more of one movement than of the other, and of the grasps some of
# another grasp.
UNEVEN = 0.5
# This share of the rest is louder, by up to that factor, and this share has a twitch in it.
RESTLESS, LOUDER, TWITCH = 0.4, 1.8, 0.15
# Where the weakest gesture is less than this many times as loud as rest, gains vary less, or they
# would drown it.
CLEAR_CONTRAST = 5.0


class Mixture(NamedTuple):
    """New rows, each a sum in power of three recorded ones.

    sources, powers: (3, rows). effort: (rows, joints), signed. allowed: (rows, taught).
    """

    sources: Ints
    powers: Singles
    effort: Singles
    label: Ints
    allowed: Bools

    def of(self, powers: Singles) -> Singles:
        """(recorded rows, ...) → (rows, ...)."""
        shape = -1, *[1] * (powers.ndim - 1)
        total = powers[self.sources[0]] * self.powers[0].reshape(shape)
        for sources, weights in zip(self.sources[1:], self.powers[1:], strict=True):
            total += powers[sources] * weights.reshape(shape)
        return np.asarray(total)


@dataclass(frozen=True)
class Examples:
    """weights: (rows,) how often each row is drawn, among those of its gesture."""

    gestures: Gestures
    weights: Floats

    @cached_property
    def _rows(self) -> list[Ints]:
        """The steady rows of each gesture."""
        usable = self.gestures.steady & (self.weights > 0)
        count = len(self.gestures.taught)
        return [np.flatnonzero(usable & (self.gestures.label == k)) for k in range(count)]

    @property
    def present(self) -> list[int]:
        """The gestures that there are rows of, without rest."""
        return [label for label, rows in enumerate(self._rows) if label and len(rows)]

    def draw(self, rows: Ints, count: int, random: np.random.Generator) -> Ints:
        totals = np.cumsum(self.weights[rows])
        return np.asarray(rows[np.searchsorted(totals, totals[-1] * random.random(count))])

    def steady(self, labels: Ints, random: np.random.Generator) -> Ints:
        rows = np.zeros(len(labels), np.intp)
        for label in np.unique(labels):
            own = np.flatnonzero(labels == label)
            rows[own] = self.draw(self._rows[label], len(own), random)
        return rows

    def labels(self, count: int, random: np.random.Generator) -> Ints:
        """Rest, and every gesture equally often."""
        return np.asarray(random.choice(self.present, count) * (random.random(count) > REST_SHARE))

    def mix(self, labels: Ints, random: np.random.Generator, least: float = 0.0) -> Mixture:
        """Those gestures at efforts from `least` up, and pairs in any proportion."""
        count, taught, recorded = len(labels), self.gestures.taught, self.gestures.effort
        first = self.steady(labels, random)
        strength = np.maximum(abs(recorded[first]).max(axis=1), 0.1)
        wanted = least + (MOST_EFFORT - least) * random.random(count) ** 1.3
        graded = (labels > 0) & (random.random(count) < GRADED)
        power = np.where(graded, np.minimum(wanted / strength, MOST_SCALE), 1.0) ** 2

        single = np.zeros(count, np.intp)
        for label in self.present:
            own = np.flatnonzero((labels == label) & (random.random(count) < UNEVEN))
            parts = [
                k
                for k in self.present
                if k != label and {*taught[k].movements} <= {*taught[label].movements}
            ]
            if parts:
                single[own] = random.choice(parts, len(own))
        second = self.steady(single, random)
        share = np.where(single > 0, random.uniform(0.15, 1, count) ** 2, 1.0)
        sizes = np.array([len(gesture.movements) for gesture in taught])
        rival = sizes[single] == sizes[labels]
        share[rival] = np.minimum(0.5 + share[rival], 1)
        other = np.maximum(abs(recorded[second]).max(axis=1), 0.1)
        powers = np.array([power * share, power * (1 - share) * (strength / other) ** 2, power])
        powers[2] = np.maximum(1 - powers[0] - powers[1], 0)
        squares = powers[0, :, None] * recorded[first] ** 2
        squares += powers[1, :, None] * recorded[second] ** 2
        effort = np.sign(recorded[first]) * np.sqrt(squares) * (labels > 0)[:, None]

        rows, top = np.arange(count), abs(effort).max(axis=1)
        allowed = np.zeros((count, len(taught)), dtype=bool)
        weaker = top * np.sqrt(share)
        allowed[rows, single] = np.where(rival, share < 0.65, (weaker < GENTLE) | (share < 0.1))
        allowed[rows, labels] = top > RESTING
        allowed[:, 0] = top < GENTLE
        sources = np.array([first, second, self.steady(0 * labels, random)])
        return Mixture(sources, powers.astype("f4"), effort.astype("f4"), labels, allowed)

    def spread(self, amplitudes: Singles) -> float:
        """0…1, how far gains may vary. amplitudes: (rows, channels), over a tenth of a second."""
        rest = np.maximum(np.median(amplitudes[self._rows[0]], axis=0), 1e-6)
        contrast = min(
            (np.quantile(amplitudes[self._rows[k]], 0.75, axis=0) / rest).max()
            for k in self.present
        )
        return float(np.clip(np.log(max(contrast, 1)) / np.log(CLEAR_CONTRAST), 0.25, 1))

    def changes(self, count: int, random: np.random.Generator) -> Ints:
        """Recorded rows at the starts and ends of contractions; none if it has no such rows."""
        usable = ~self.gestures.steady & self.gestures.allowed.any(axis=1) & (self.weights > 0)
        return (
            self.draw(np.flatnonzero(usable), count, random)
            if usable.any()
            else np.zeros(0, np.intp)
        )


def gains(
    mixture: Mixture, sensors: int, random: np.random.Generator, spread: float = 1.0
) -> Singles:
    """(rows, sensors). Rest is not always quiet: the arm moves, or one muscle twitches."""
    count = len(mixture.label)
    logs = OWN_GAIN * random.standard_normal((count, sensors), np.float32)
    logs += COMMON_GAIN * random.standard_normal((count, 1), np.float32)
    rest = np.flatnonzero(mixture.label == 0)
    some = rest[random.random(len(rest)) < RESTLESS]
    logs[some] += (
        np.log(LOUDER)
        * random.random((len(some), 1))
        * random.uniform(0.4, 1.6, (len(some), sensors))
    )
    some = rest[random.random(len(rest)) < TWITCH]
    logs[some, random.integers(sensors, size=len(some))] += random.random(len(some))
    return np.asarray(np.exp(spread * logs))
