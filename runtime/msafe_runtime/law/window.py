"""What the laws share on the way in: envelopes in their sensors' scales, and the δ window."""

from collections.abc import Sequence

import numpy as np

from msafe_runtime.arrays import Floats, filler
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


def in_scales(columns: Floats, scales: list[float], least: list[float]) -> list[float]:
    """One step of `compress`, with no compression. least: what each column stops at."""
    scaled: list[float] = columns.tolist()
    for k, scale in enumerate(scales):
        value = scaled[k] / scale
        scaled[k] = value if least[k] < value < CEILING else min(max(value, least[k]), CEILING)
    return scaled


class Window:
    """The last δ seconds of some signals.

    rows: (length, width), oldest step first.
    steps: since the last reset. ramp: 0 until the window is full, and then rising to 1.
    """

    def __init__(self, window_s: float, step_rate_hz: float, width: int) -> None:
        self.length = window_samples(window_s, step_rate_hz)
        self._rise = 1 / (RAMP_S * step_rate_hz)
        self.rows = np.zeros((self.length, width))
        values = self.rows.reshape(-1).data
        self._older, self._newer = values[:-width], values[width:]
        self._fill_last = filler(self.rows[-1])
        self.reset()

    def reset(self) -> None:
        self.steps, self.ramp = 0, 0.0

    def push(self, row: Sequence[float]) -> None:
        self._older[:] = self._newer
        self._fill_last(*row)
        self.steps += 1
        if self.ramp < 1 and self.steps >= self.length:
            self.ramp = min(self.ramp + self._rise, 1.0)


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

    def hold(self, scaled: list[float], before: list[float], at_once: bool) -> None:
        """One step. A lost sensor's columns in `scaled` are set to those of the step before."""
        wanted = np.ones(len(self.kept))
        if self._lost is not None:
            wanted[self._lost] = 0.0
            for column in np.flatnonzero((self._columns == self._lost).any(axis=0)).tolist():
                scaled[column] = before[column]
        most = 1.0 if at_once else self._most
        self.kept = np.clip(wanted, self.kept - most, self.kept + most)
        self.needed = self._lost is not None or bool((self.kept != wanted).any())
