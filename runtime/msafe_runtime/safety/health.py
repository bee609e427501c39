"""What each electrode was like during calibration, and whether the selected ones still are."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from msafe_protocol.errors import MsafeError
from msafe_protocol.limits import SensorLimits
from msafe_protocol.model import Conditioning
from msafe_protocol.wire import Health
from msafe_runtime.arrays import Floats
from msafe_runtime.law.conditioning import Conditioner
from msafe_runtime.safety.electrode import Electrode, EnvelopeElectrode
from msafe_runtime.safety.interference import Interference, Kind
from msafe_runtime.safety.raw_electrode import RawElectrode

# Calibration is measured in blocks, and a level counts as lasting if it fills a few in a row.
BLOCK_S = 0.1
BLOCKS = 3
# An envelope this many times its calibrated peak is a fault at once.
SURGE = 15.0
# The peak-to-peak value of a window of Gaussian noise over its mean magnitude.
_CREST = 6.0


def _block_length(rate_hz: float) -> int:
    return max(int(BLOCK_S * rate_hz), 1)


def _on_rails(blocks: Floats) -> Floats:
    """(..., samples) → the share of each block that equals its least or its greatest sample."""
    least, greatest = blocks.min(-1, keepdims=True), blocks.max(-1, keepdims=True)
    share: Floats = ((blocks == least) | (blocks == greatest)).mean(-1)
    return share


def measure_limits(trials: Sequence[Floats], conditioning: Conditioning) -> list[SensorLimits]:
    """Each channel's limits. trials: each (samples, channels), finite, as recorded."""
    trials = [trial for trial in trials if len(trial)]
    if not trials:
        raise MsafeError("the recording has no samples to calibrate the electrodes on")
    channels = trials[0].shape[1]
    envelope = np.concatenate(
        [Conditioner(conditioning, conditioning.rate_hz, channels).process(t) for t in trials]
    )
    return [
        _measure([np.array(t[:, k], dtype=float) for t in trials], envelope[:, k], conditioning)
        for k in range(channels)
    ]


def _measure(trials: list[Floats], envelope: Floats, conditioning: Conditioning) -> SensorLimits:
    raw = conditioning.kind == "raw"
    samples = np.concatenate(trials)
    low = float(samples.min() if raw else np.quantile(samples, 0.001, method="lower"))
    high = float(samples.max())
    length = _block_length(conditioning.rate_hz)
    rows = [t[: len(t) // length * length].reshape(-1, length) for t in trials]
    rows = [blocks for blocks in rows if len(blocks) >= BLOCKS]
    if not rows:
        return SensorLimits(low=low, high=high)

    def windows(per_block: list[Floats]) -> Floats:
        return np.concatenate([sliding_window_view(values, BLOCKS) for values in per_block])

    least, greatest = windows([b.min(1) for b in rows]), windows([b.max(1) for b in rows])
    amplitude = greatest - least if raw else np.maximum(greatest - low, low - least)
    # A channel that only twitched in calibration may hold that level when worn.
    strong = max(amplitude.min(1).max(), amplitude.max() / 2)
    spread = greatest.max(1) - least.min(1)
    levels = least[spread == 0, 0]
    quiet, clipped = None, 0.0
    if raw:
        # Without its hum, which may be gone on another day.
        quiet = float(min(np.quantile(spread, 0.02), _CREST * np.quantile(np.abs(envelope), 0.02)))
        loud = amplitude.min(1) >= strong / 2
        clipped = float(windows([_on_rails(b) for b in rows]).min(1)[loud].max(initial=0.0))
        # A dropout or two during calibration must not excuse a dead electrode later.
        if quiet > 0:
            levels = levels[:0]
    return SensorLimits(
        low=low,
        high=high,
        quiet=quiet,
        strong=float(strong) or None,
        peak=float(np.abs(envelope).max(initial=0.0)) or None,
        clipped=clipped,
        still=(float(levels.min()), float(levels.max())) if len(levels) else None,
    )


class HealthMonitor:
    """Follows the selected electrodes.

    failed: each faulty electrode's index → its fault.
    doubted: the most control steps for which an electrode that has not failed has been in doubt.
    ignored: an electrode whose doubts do not count, because nothing is decoded from it.
    interference: the kind that is on most electrodes. holding: whether any is suspected.
    """

    def __init__(
        self, limits: Sequence[SensorLimits], raw: bool, rate_hz: float, step_samples: int
    ) -> None:
        self.calibration = tuple(limits), raw, rate_hz, step_samples
        self.electrodes: list[Electrode] = [
            RawElectrode(own, rate_hz, step_samples)
            if raw
            else EnvelopeElectrode(own, step_samples / rate_hz)
            for own in limits
        ]
        self.detector = Interference(limits, rate_hz, step_samples) if raw else None
        self.interference: Kind | None = None
        self.holding = False
        self.ceilings = [SURGE * (own.peak or math.inf) for own in limits]
        self._checked = list(zip(range(len(limits)), self.electrodes, self.ceilings, strict=True))
        self.failed: dict[int, Health] = {}
        self.doubted = 0
        self.ignored: Electrode | None = None

    @property
    def health(self) -> list[Health]:
        return [electrode.health for electrode in self.electrodes]

    def interrupt(self) -> None:
        for electrode in self.electrodes:
            electrode.interrupt()
        if self.detector:
            self.detector.interrupt()

    def step(self, samples: Floats, envelope: list[float]) -> list[int]:
        """One control step. samples: (samples, electrodes), as they came.

        A wild envelope is set to zero. Returns the electrodes whose filters must start again. They
        do so while the fault shows, and have settled by the time that it is over.
        """
        doubted, failing, spoilt = 0, bool(self.failed), []
        columns = samples.T.tolist()
        for k, electrode, ceiling in self._checked:
            electrode.step(columns[k])
            if not -ceiling < envelope[k] < ceiling:
                envelope[k] = 0.0
                electrode.fail(electrode.health if electrode.failed else "too_strong")
            if electrode.failed:
                failing = True
                spoilt += [k] * electrode.showing
            elif electrode.doubted > doubted and electrode is not self.ignored:
                doubted = electrode.doubted
        self.doubted = doubted
        if failing:
            self.failed = {k: e.health for k, e in enumerate(self.electrodes) if e.failed}
        if detector := self.detector:
            detector.step(samples, envelope)
            self.interference, self.holding = detector.fault, detector.suspected
        return spoilt
