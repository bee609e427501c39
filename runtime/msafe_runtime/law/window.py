"""What the laws share on the way in: envelopes in their sensors' scales, and the δ window."""

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_runtime.law.bases import window_samples
from msafe_runtime.law.conditioning import column_sensors

# Once the window is full, the velocity is ramped in over this time.
RAMP_S = 0.2
# A sensor that is lost, or comes back, fades over this time.
FADE_S = 0.2
# In units of a sensor's scale. It keeps every sum finite; the health checks trip far below it.
CEILING = 1e3


def compress(envelope: Floats, scales: Floats, compression: float) -> Floats:
    """What the kernels see. An envelope's sign carries no meaning, so it stops at zero."""
    scaled: Floats = np.minimum(np.maximum(envelope / scales, 0.0), CEILING)
    return scaled if compression == 1 else scaled**compression


class Window:
    """The last δ seconds of some signals.

    steps: since the last reset. ramp: 0 until the window is full, and then rising to 1.
    """

    def __init__(self, window_s: float, step_rate_hz: float, width: int) -> None:
        self.length, self._rise = (
            window_samples(window_s, step_rate_hz),
            1 / (RAMP_S * step_rate_hz),
        )
        # Each row is written twice, so that the window is always one contiguous slice.
        self._ring = np.zeros((2 * self.length, width))
        self.reset()

    def reset(self) -> None:
        self.steps, self.ramp = 0, 0.0

    def push(self, row: Floats) -> Floats:
        """The window with that row in it: (length, width), oldest step first."""
        length = self.length
        at = self.steps % length
        self._ring[at::length] = row
        self.steps += 1
        if self.ramp < 1 and self.steps >= length:
            self.ramp = min(self.ramp + self._rise, 1.0)
        return self._ring[at + 1 : at + 1 + length]


class Fade:
    """Fades a lost sensor out, and in again when it is back.

    kept: (sensors,), from 1 for a sensor that works to 0 for one that is lost.
    needed: whether a sensor is lost or fading, so that `hold` must be called.
    """

    def __init__(self, sensors: int, step_rate_hz: float, detail: bool = False) -> None:
        self._columns = column_sensors(sensors, detail)
        self.kept, self.needed = np.ones(sensors), False
        self._lost: int | None = None
        self._most = 1 / (FADE_S * step_rate_hz)

    def lose(self, sensor: int | None) -> None:
        self.needed |= sensor != self._lost
        self._lost = sensor

    def hold(self, scaled: Floats, before: Floats, at_once: bool) -> None:
        """One step. A lost sensor's columns in `scaled` are set to those of the step before."""
        wanted = np.ones(len(self.kept))
        if self._lost is not None:
            own = (self._columns == self._lost).any(axis=0)
            wanted[self._lost], scaled[own] = 0.0, before[own]
        most = 1.0 if at_once else self._most
        self.kept = np.clip(wanted, self.kept - most, self.kept + most)
        self.needed = self._lost is not None or bool((self.kept != wanted).any())
