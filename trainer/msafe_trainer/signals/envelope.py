"""A recording at the control rate: the envelope that the daemon would see, beside the movement."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Conditioning
from msafe_runtime.arrays import Floats, Ints
from msafe_runtime.law.bases import window_samples
from msafe_runtime.law.conditioning import Conditioner, smoother
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.detection import choose_conditioning
from msafe_trainer.signals.targets import fit_movement

_CHUNK_SAMPLES = 2**16


@dataclass(frozen=True)
class Signals:
    """All trials end to end, one row per control step.

    envelope: (rows, channels) in the recording's units; divided by `scales` it spans about 0…1.
    position: (rows, joints), 0…1 of `ranges`; NaN where unknown, as are its two derivatives.
    ranges: (joints, 2), each joint's low and high in the recording's units.
    bounds: (trials + 1,); trial i is rows bounds[i] to bounds[i + 1].
    detail: (rows, columns), the conditioner's further columns, if they were asked for and exist.
    grasps, grasp: the recording's grasps, and (rows,) the index of each row's, or −1.
    """

    conditioning: Conditioning
    rate_hz: float
    channels: tuple[str, ...]
    joints: tuple[str, ...]
    time: Floats
    envelope: Floats
    scales: Floats
    position: Floats
    velocity: Floats
    acceleration: Floats
    ranges: Floats
    bounds: Ints
    detail: Floats | None = None
    grasps: tuple[str, ...] = ()
    grasp: Ints | None = None

    @cached_property
    def quiet(self) -> Floats:
        """(channels,) the envelope's 5th percentile; `scales` is its 99th."""
        return np.asarray(np.quantile(self.envelope, 0.05, axis=0))

    def only(self, channels: Sequence[int]) -> "Signals":
        """With just those channels, and their detail."""
        own, detail = np.array(channels), self.detail
        if detail is not None:
            count, (first, second) = len(self.channels), np.triu_indices(len(own), 1)
            column = np.zeros((count, count), np.intp)
            column[np.triu_indices(count, 1)] = np.arange(count, detail.shape[1])
            detail = detail[:, np.append(own, (column + column.T)[own[first], own[second]])]
        labels = tuple(self.channels[k] for k in channels)
        envelope, scales = self.envelope[:, own], self.scales[own]
        return replace(self, channels=labels, envelope=envelope, scales=scales, detail=detail)

    def trials(self) -> Iterator[slice]:
        return map(slice, self.bounds[:-1], self.bounds[1:])

    def usable_rows(self, joint: int, window_s: float) -> Ints:
        """Rows with a whole window behind them in their own trial, and a known movement."""
        start = np.repeat(self.bounds[:-1], np.diff(self.bounds))
        full = np.arange(len(start)) - start >= window_samples(window_s, self.rate_hz) - 1
        return np.flatnonzero(full & np.isfinite(self.velocity[:, joint]))


def condition(conditioner: Conditioner, emg: Floats) -> tuple[Floats, slice]:
    """One trial's envelope, and the samples at which its control steps complete."""
    conditioner.reset()
    starts = range(0, max(len(emg), 1), _CHUNK_SAMPLES)
    envelope = np.vstack([conditioner.process(emg[at : at + _CHUNK_SAMPLES]) for at in starts])
    return envelope, slice(conditioner.decimation - 1, None, conditioner.decimation)


def smoothed(envelope: Floats, smooth_hz: float | None, step_rate_hz: float) -> Floats:
    """The conditioner's last stage alone, to try a smoothing without filtering again."""
    if not smooth_hz:
        return envelope
    return smoother(smooth_hz, step_rate_hz, envelope.shape[1]).process(envelope[:, None])[:, 0]


def prepare(
    recording: Recording,
    conditioning: Conditioning | None = None,
    ranges: Sequence[tuple[float, float]] | None = None,
    detail: bool = False,
) -> Signals:
    """Condition the EMG and differentiate the movement. What is not given comes from the data."""
    conditioning = conditioning or choose_conditioning(recording)
    conditioner = Conditioner(conditioning, recording.rate_hz, len(recording.channels), detail)
    times, envelopes, movements, grasps = [], [], [], []
    for trial in recording.trials:
        envelope, steps = condition(conditioner, trial.emg)
        if len(envelope):
            times.append(trial.time[steps])
            envelopes.append(envelope)
            grasps.append(np.full(len(envelope), -1))
            for index, name in enumerate(recording.grasps if trial.labels is not None else ()):
                grasps[-1][np.asarray(trial.labels)[steps] == name] = index
            fits = [fit_movement(z, conditioner.step_rate_hz) for z in trial.position[steps].T]
            movements.append(np.reshape(fits, (len(fits), 3, len(envelope))))
    if not times:
        raise MsafeError("the recording is shorter than one control step. Record for longer.")

    envelope, further = np.hsplit(np.vstack(envelopes), [len(recording.channels)])
    position, velocity, acceleration = np.concatenate(movements, axis=2).transpose(1, 2, 0)
    ranges = ranges or recording.ranges
    limits = np.reshape(ranges or list(map(_range_of, recording.joints, position.T)), (-1, 2))
    low, span = limits[:, 0], limits[:, 1] - limits[:, 0]
    scales = np.quantile(envelope, 0.99, axis=0)
    return Signals(
        conditioning=conditioning,
        rate_hz=conditioner.step_rate_hz,
        channels=recording.channels,
        joints=recording.joints,
        time=np.concatenate(times),
        envelope=envelope,
        scales=np.where(scales > 0, scales, 1.0),
        position=(position - low) / span,
        velocity=velocity / span,
        acceleration=acceleration / span,
        ranges=limits,
        bounds=np.cumsum([0, *map(len, times)]),
        detail=further if further.size else None,
        grasps=recording.grasps,
        grasp=np.concatenate(grasps) if recording.grasps else None,
    )


def with_detail(signals: Signals, recording: Recording) -> Signals:
    """Add the detail of the signals' channels, from the recording that they were prepared from."""
    if signals.conditioning.kind != "raw":
        return signals
    own = [recording.channels.index(label) for label in signals.channels]
    conditioner = Conditioner(signals.conditioning, recording.rate_hz, len(own), detail=True)
    columns = np.vstack(
        [condition(conditioner, trial.emg[:, own])[0] for trial in recording.trials]
    )
    return replace(signals, detail=columns[:, len(own) :])


def _range_of(joint: str, position: Floats) -> tuple[float, float]:
    known = position[np.isfinite(position)]
    if not len(known):
        raise MsafeError(f"the joint {joint!r} has no recorded position. Check --joint.")
    # Not the extremes themselves: one tracker glitch would squeeze the whole range.
    low, high = np.quantile(known, [0.001, 0.999])
    if high - low <= 1e-7 * max(abs(low), abs(high)):
        raise MsafeError(
            f"the joint {joint!r} never moves: it stays at {low:g}. Check --joint, or record it "
            "moving through its range."
        )
    return float(low), float(high)
