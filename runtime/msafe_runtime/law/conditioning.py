"""Samples → envelope at the control rate. The trainer runs this same code."""

from collections.abc import Sequence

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
        self._mean = np.full(self.decimation, 1 / self.decimation)
        self._band = self._smooth = None
        self._detail = detail and bool(settings.band_hz)
        self._columns = column_sensors(channels, self._detail).shape[1]
        if settings.band_hz:
            low_hz, high_hz = settings.band_hz
            sections = [biquad("high", low_hz, rate_hz), biquad("low", high_hz, rate_hz)]
            sections += [
                biquad("notch", hz, rate_hz, hz / NOTCH_WIDTH_HZ) for hz in settings.notch_hz
            ]
            sections += [biquad("high", upper_band_hz(settings.band_hz), rate_hz)] * detail
            self._band = BlockFilter(sections, self.decimation, channels, 1 + detail)
        if self._detail:
            self._prepare_detail(channels)
        elif settings.smooth_hz:
            self._smooth = smoother(settings.smooth_hz, self.step_rate_hz, channels)

    def _prepare_detail(self, channels: int) -> None:
        length = self.decimation
        self._sizes = np.empty((2 * length, channels))
        self._band_sizes, self._roots = self._sizes[:length], np.empty((length, channels))
        self._means = np.kron(np.eye(2), self._mean)
        self._sums = np.empty((2 + channels, channels))
        self._envelopes, self._products = self._sums[:2], self._sums[2:]
        pairs = np.flatnonzero(np.triu(np.ones((channels, channels)), 1))
        self._wanted: Ints = np.r_[: 2 * channels, 2 * channels + pairs]
        self._scaled = np.empty_like(self._roots)
        self._shares = np.full_like(self._roots, 1 / length)

    def reset(self) -> None:
        self._waiting = self._waiting[:0]
        for stage in (self._band, self._smooth):
            if stage:
                stage.reset()

    def restart(self, channel: int) -> None:
        """Forget one channel's past: its filters start again from the next step's first sample."""
        for stage in (self._band, self._smooth):
            if stage:
                stage.restart(channel)

    @property
    def wanted(self) -> int:
        """How many more samples complete a control step."""
        return self.decimation - len(self._waiting)

    def blocks(self, samples: Floats) -> Sequence[Floats] | Floats:
        """(samples, channels) → the samples of each control step that these complete."""
        length = self.decimation
        if len(self._waiting):
            samples = np.concatenate([self._waiting, samples])
        elif len(samples) == length:
            return (samples,)
        steps = len(samples) // length
        self._waiting = samples[steps * length :].copy()
        return samples[: steps * length].reshape(steps, length, samples.shape[1])

    def step(self, block: Floats) -> Floats:
        """One control step's samples → (columns,)."""
        if self._band:
            block = self._band.step(block)
            if self._detail:
                return self._in_detail(block)
            np.absolute(block, block)
        envelope: Floats = self._mean.dot(block)
        return self._smooth.step(envelope[None])[0].copy() if self._smooth else envelope

    def _in_detail(self, filtered: Floats) -> Floats:
        roots = self._roots
        self._means.dot(np.absolute(filtered, self._sizes), self._envelopes)
        np.copysign(np.sqrt(self._band_sizes, roots), filtered[: self.decimation], roots)
        np.multiply(roots, self._shares, self._scaled).T.dot(roots, self._products)
        row: Floats = self._sums.take(self._wanted)
        return row

    def process(self, samples: Floats) -> Floats:
        """(samples, channels) of finite numbers → (steps completed, columns)."""
        samples = np.ascontiguousarray(samples, dtype=np.float64)
        if self.decimation == 1 and not (self._band or self._smooth):
            return samples.copy()
        blocks = self.blocks(samples)
        rows = np.empty((len(blocks), self._columns))
        for index, block in enumerate(blocks):
            rows[index] = self.step(block)
        return rows
