"""Samples → envelope at the control rate. The trainer runs this same code."""

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Conditioning
from msafe_runtime.arrays import Floats, Ints
from msafe_runtime.law.filters import BlockFilter, biquad

EMG_BAND_HZ = (20.0, 450.0)
RATE_TOLERANCE = 0.05
NOTCH_WIDTH_HZ = 4.0
SMOOTHING_Q = 0.5
# The upper band starts this far up the pass band, on a logarithmic scale.
UPPER_BAND = 0.7
_FULL_BAND_RATE_HZ = 1000.0
_MAX_RATE_HZ = 50_000.0


def design_rate(settings: Conditioning, rate_hz: float) -> float:
    """The rate to build filters and taps for when samples come at `rate_hz`.

    Amplitude depends on the band that a rate can hold, so a model serves another rate than its own
    only if both hold the whole EMG band.
    """
    if abs(rate_hz / settings.rate_hz - 1) <= 0.002:
        return settings.rate_hz
    low, high = settings.rate_hz * (1 - RATE_TOLERANCE), settings.rate_hz * (1 + RATE_TOLERANCE)
    if settings.kind == "raw" and settings.rate_hz >= _FULL_BAND_RATE_HZ:
        low, high = min(low, _FULL_BAND_RATE_HZ), max(high, _MAX_RATE_HZ)
    edge_hz = max((*(settings.band_hz or ()), *settings.notch_hz, 0.0))
    low = max(low, 2.02 * edge_hz)
    if not low <= rate_hz <= high:
        raise MsafeError(
            f"the model was trained at {settings.rate_hz:g} Hz and serves {low:.0f} to {high:.0f} "
            f"Hz, not a rate of {rate_hz:g} Hz. Set the device's rate, or train at this one."
        )
    return rate_hz


def smoother(smooth_hz: float, step_rate_hz: float, channels: int) -> BlockFilter:
    """Critically damped, so that the envelope of a burst does not ring below zero."""
    return BlockFilter([biquad("low", smooth_hz, step_rate_hz, SMOOTHING_Q)], 1, channels)


def upper_band_hz(band_hz: tuple[float, float]) -> float:
    low_hz, high_hz = band_hz
    return float(low_hz * (high_hz / low_hz) ** UPPER_BAND)


def column_sensors(sensors: int, detail: bool) -> Ints:
    """(2, columns): the two sensors, or twice the one, behind each column of a conditioner."""
    own = np.tile(np.arange(sensors), (2, 1))
    return np.hstack([own, own, np.triu_indices(sensors, 1)]) if detail else own


class Conditioner:
    """Turns samples into one envelope row per control step, however they are chunked.

    detail: for raw EMG, add to the channels' envelopes those of their upper bands, and then for
        each pair the mean of sign(xy) √|xy|, which says how far they see the same muscle.
    decimation: samples per control step.
    step_rate_hz: control steps per second.
    """

    def __init__(
        self, settings: Conditioning, rate_hz: float, channels: int, detail: bool = False
    ) -> None:
        rate_hz = design_rate(settings, rate_hz)
        self.decimation = max(round(rate_hz / settings.step_hz), 1)
        self.step_rate_hz = rate_hz / self.decimation
        self._waiting: Floats = np.empty((0, channels))
        self._restarted: set[int] = set()
        self._band = self._upper = self._smooth = None
        if settings.band_hz:
            low_hz, high_hz = settings.band_hz
            sections = [biquad("high", low_hz, rate_hz), biquad("low", high_hz, rate_hz)]
            sections += [
                biquad("notch", hz, rate_hz, hz / NOTCH_WIDTH_HZ) for hz in settings.notch_hz
            ]
            self._band = BlockFilter(sections, self.decimation, channels)
            if detail:
                upper = biquad("high", upper_band_hz(settings.band_hz), rate_hz)
                self._upper = BlockFilter([upper], self.decimation, channels)
                self._pairs = np.flatnonzero(np.triu(np.ones((channels, channels)), 1))
        if settings.smooth_hz:
            self._smooth = smoother(settings.smooth_hz, self.step_rate_hz, channels)

    @property
    def pending(self) -> int:
        """How many samples are waiting for their control step to complete."""
        return len(self._waiting)

    def reset(self) -> None:
        self._waiting = self._waiting[:0]
        for stage in (self._band, self._upper, self._smooth):
            if stage:
                stage.reset()

    def restart(self, channel: int) -> None:
        """Forget one channel's past: its filters start again from its next sample."""
        self._restarted.add(channel)
        for stage in (self._band, self._upper, self._smooth):
            if stage:
                stage.restart(channel)

    def process(self, samples: Floats) -> Floats:
        """(samples, channels) of finite numbers → (steps completed, columns)."""
        while self._restarted and len(samples):
            channel = self._restarted.pop()
            self._waiting[:, channel] = samples[0, channel]
        if len(self._waiting):
            samples = np.concatenate([self._waiting, samples])
        samples = np.ascontiguousarray(samples, dtype=np.float64)
        steps = len(samples) // self.decimation
        used = steps * self.decimation
        self._waiting = samples[used:].copy()
        blocks = samples[:used].reshape(steps, self.decimation, samples.shape[1])
        if self._band:
            blocks = self._band.process(blocks)
            if self._upper:
                return self._in_detail(blocks, self._upper)
            np.abs(blocks, out=blocks)
        envelope: Floats = np.add.reduce(blocks, axis=1, keepdims=True)
        envelope /= self.decimation
        if self._smooth:
            envelope = self._smooth.process(envelope)
        return envelope[:, 0]

    def _in_detail(self, blocks: Floats, upper: BlockFilter) -> Floats:
        steps, length, channels = blocks.shape
        sizes = np.abs(np.concatenate([blocks, upper.process(blocks)], axis=2))
        roots = np.copysign(np.sqrt(sizes[..., :channels]), blocks)
        pairs = (roots.mT @ roots).reshape(steps, channels**2).take(self._pairs, axis=1)
        sums: Floats = np.concatenate([np.add.reduce(sizes, axis=1), pairs], axis=1)
        return sums / length
