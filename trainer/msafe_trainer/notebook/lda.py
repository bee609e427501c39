"""The clinical standard in pattern recognition, as a baseline for the target test."""

from collections import defaultdict

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats
from msafe_trainer.notebook.calls import check, pythonic
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.detection import choose_conditioning
from msafe_trainer.simulation.holds import Hold, Movement, find_holds, find_ranges

_WINDOW_S, _HOP_S = 0.2, 0.05
_CONFIDENCE = 0.9
_SHRINKAGE = 1e-3
# In ranges per second: at the strongest effort, and per range that a one-way joint is off its pose.
_TOP_SPEED, _SPRING_PER_S = 1.0, 4.0


class LDA:
    """Linear discriminant analysis of every channel, fitted to a recording's held poses.

    The classes are rest and each movement, pair and grasp. The features are Hudgins's four, over
    200 ms. Below a probability of 90% nothing moves. The speed is the square of the effort, which
    is the amplitude along the class's mean pattern. A joint that was moved only one way follows
    the effort instead. The grasp changes only while the grip is less than 30% closed.
    """

    def __init__(self, recording: Recording) -> None:
        check("LDA", "recording", recording)
        self.channels, self.joints = recording.channels, recording.joints
        self.rate_hz = recording.rate_hz
        with pythonic():
            self._raw = choose_conditioning(recording).kind == "raw"
            self._ranges = find_ranges(recording)
            holds = find_holds(recording, self._ranges)
        self._length = max(round(_WINDOW_S * self.rate_hz), 3)
        classes: dict[tuple[Movement, str], list[Hold]] = defaultdict(list)
        for hold in (hold for hold in holds if len(hold.emg) >= self._length):
            classes[hold.movement, hold.grasp].append(hold)
        self._directions = np.array([movement for movement, _ in classes])
        self._class_grasps = [grasp for _, grasp in classes]
        self._grasps = [grasp for grasp in recording.grasps if grasp in self._class_grasps]
        self._two_way = (self._directions > 0).any(axis=0) & (self._directions < 0).any(axis=0)
        self._fit(list(classes.values()))
        self.reset()

    def reset(self) -> None:
        """Forget all samples."""
        self._window: Floats = np.empty((0, len(self.channels)))
        self.grasp = next(iter(self._grasps), None)

    def __call__(self, emg: ArrayLike, position: ArrayLike) -> Floats:
        """New (samples, channels), and (joints,) from 0 to 1 → (joints,) in ranges per second."""
        samples, place = np.asarray(emg, dtype=float), np.asarray(position, dtype=float)
        if samples.shape[1:] != (len(self.channels),) or place.shape != (len(self.joints),):
            raise MsafeError(
                f"this LDA takes emg of the shape (samples, {len(self.channels)}) and "
                f"{len(self.joints)} positions, not the shapes {samples.shape} and {place.shape}"
            )
        self._window = np.vstack([self._window, samples])[-self._length :]
        if len(self._window) < self._length or not np.isfinite(self._window).all():
            return np.zeros(len(place))
        features = self._features(self._window.T)
        scores = features @ self._weights + self._biases
        best = int(scores.argmax())
        sure = np.exp(scores - scores[best]).sum() <= 1 / _CONFIDENCE
        effort = sure * float(np.clip(features[: len(self.channels)] @ self._gains[best], 0, 1))
        if effort and self._class_grasps[best] and place[self.joints.index("grip")] < 0.3:
            self.grasp = self._class_grasps[best]
        direction, rest = self._directions[best], self._ranges.rest
        pose = rest + effort * direction * np.where(direction > 0, 1 - rest, rest)
        speed = _TOP_SPEED * direction * effort**2
        return np.asarray(np.where(self._two_way, speed, _SPRING_PER_S * (pose - place)))

    def __repr__(self) -> str:
        return f"<LDA: {', '.join(self.joints)} from {len(self.channels)} channels>"

    def _features(self, windows: Floats) -> Floats:
        """(..., channels, samples) → mean amplitudes, waveform lengths, crossings and turns."""
        centred = windows - windows.mean(axis=-1, keepdims=True)
        slope = np.diff(windows)
        crossings, turns = (x[..., 1:] * x[..., :-1] < 0 for x in (centred, slope))
        each = np.abs(centred if self._raw else windows), np.abs(slope), crossings, turns
        return np.concatenate([x.mean(axis=-1) for x in each], axis=-1)

    def _fit(self, classes: list[list[Hold]]) -> None:
        hop, rest = max(round(_HOP_S * self.rate_hz), 1), self._ranges.rest
        means, scatters, gains = [], [], []
        for holds in classes:
            rows, efforts = [], []
            for hold in holds:
                rows.append(self._features(sliding_window_view(hold.emg, self._length, 0)[::hop]))
                room = np.where(hold.pose > 0, 1 - rest, rest).clip(0.01)
                efforts += [np.abs(hold.pose * hold.movement / room).max()] * len(rows[-1])
            means.append(np.vstack(rows).mean(axis=0))
            scatters.append(np.cov(np.vstack(rows).T, bias=True))
            pattern = means[-1][: len(self.channels)]
            gains.append(np.mean(efforts) * pattern / max(pattern @ pattern, 1e-30))
        covariance = np.mean(scatters, axis=0)
        variances = np.diag(covariance)
        covariance += np.diag(np.where(variances > 0, _SHRINKAGE * variances, 1))
        self._weights = np.linalg.solve(covariance, np.transpose(means))
        self._biases = -0.5 * np.einsum("kf,fk->k", means, self._weights)
        self._gains = np.array(gains)
