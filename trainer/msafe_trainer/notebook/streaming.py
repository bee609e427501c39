"""Decode samples as they come, in a user's own loop."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_runtime.arrays import Floats
from msafe_runtime.law.pipeline import Pipeline
from msafe_trainer.judging.prediction import Prediction
from msafe_trainer.notebook.calls import check
from msafe_trainer.recordings.arrays import as_numbers
from msafe_trainer.recordings.content.labels import all_quoted
from msafe_trainer.signals.matching import find_label


class Decoder:
    """The daemon's control law, in the recording's units, without its checks on the signal.

    rate_hz: of the samples; by default the model's.
    channels: the label of each column. By default the columns are those of the training recording,
    or only the model's own electrodes.
    """

    def __init__(
        self, model: Model, rate_hz: float | None = None, *, channels: Sequence[str] | None = None
    ) -> None:
        check("Decoder", "model", model)
        if model.response != "velocity":
            raise MsafeError(f"a model of {model.response} drifts when it runs. Use predict for it")
        if rate_hz is not None and not isinstance(rate_hz, Real):
            raise MsafeError(f"rate_hz is the samples' rate in hertz, not {rate_hz!r}")
        self._model, self._rate_hz = model, float(rate_hz or model.conditioning.rate_hz)
        layouts = (model.labels, model.channels) if channels is None else (list(channels),)
        self._columns = {len(labels): _places(model, labels) for labels in layouts}
        self._pipeline = Pipeline(model, self._rate_hz)
        self._low, high = np.array([(joint.low, joint.high) for joint in model.joints]).T
        self._span = high - self._low
        self.reset()

    @property
    def joints(self) -> tuple[str, ...]:
        return tuple(joint.name for joint in self._model.joints)

    @property
    def ready(self) -> bool:
        """Whether a whole window of samples has come. Until then the velocity is zero."""
        return self._pipeline.law.ready

    @property
    def grasp(self) -> str | None:
        """The way in which the joint `grip` closes; None for a model without grasps."""
        return self._pipeline.law.grasp

    @property
    def velocity(self) -> Floats:
        """(joints,) at the latest control step, per second."""
        return np.asarray(self._velocity * self._span)

    @property
    def position(self) -> Floats:
        """(joints,) after the latest control step."""
        return np.asarray(self._low + self._span * self._pipeline.position)

    def reset(self, position: ArrayLike | None = None) -> None:
        """Forget all samples, and start from that position or else from rest."""
        self._pipeline.position = [joint.rest for joint in self._model.joints]
        self._pipeline.law.grasp = next(iter(self._model.grasps), None)
        self._measure(position)
        self._samples = 0
        self._stop()

    def push(self, emg: ArrayLike, position: ArrayLike | None = None) -> Prediction:
        """One row for each control step that these samples complete, which may be none.

        emg: (samples, channels), or (channels,) for one sample. If a sample that the model needs is
        not finite, the result is one row of zero velocity with a note, and the window starts again.
        position: (joints,), where the joints really are; NaN for one that is not measured.
        """
        samples = self._selected(emg)
        self._measure(position)
        pipeline = self._pipeline
        first = self._samples + pipeline.conditioner.wanted - 1
        self._samples += len(samples)
        with np.errstate(all="ignore"):
            envelope = pipeline.conditioner.process(samples)
        if not (np.isfinite(samples).all() and np.isfinite(envelope).all()):
            self._stop()
            note = "a sample is not finite, so the joints stop until a whole window has come again"
            time = np.array([(self._samples - 1) / self._rate_hz])
            grasp = (self.grasp,) if self.grasp else ()
            return Prediction(
                self.joints, time, self.velocity[None], self.position[None], None, (note,), grasp
            )
        velocity, path, grasps = pipeline.move(envelope)
        if len(velocity):
            self._velocity: Floats = velocity[-1]
        time = (first + pipeline.conditioner.decimation * np.arange(len(envelope))) / self._rate_hz
        velocity, path = velocity * self._span, self._low + path * self._span
        return Prediction(self.joints, time, velocity, path, grasp=tuple(filter(None, grasps)))

    def __repr__(self) -> str:
        state = "ready" if self.ready else "waiting for a whole window"
        return f"<Decoder: {', '.join(self.joints)} from samples at {self._rate_hz:g} Hz; {state}>"

    def _stop(self) -> None:
        self._pipeline.reset()
        self._velocity = np.zeros(len(self._span))

    def _selected(self, emg: ArrayLike) -> Floats:
        given = as_numbers(emg, "emg")
        if not given.size:
            return np.empty((0, len(self._model.sensors)))
        samples = np.atleast_2d(given)
        if samples.ndim != 2 or samples.shape[1] not in self._columns:
            raise MsafeError(
                f"emg must have the shape (samples, {' or '.join(map(str, self._columns))}), not "
                f"{given.shape}. For other columns, give Decoder their labels as `channels`"
            )
        return samples[:, self._columns[samples.shape[1]]]

    def _measure(self, position: ArrayLike | None) -> None:
        if position is None:
            return
        values = np.atleast_1d(as_numbers(position, "position"))
        if values.shape != self._span.shape:
            raise MsafeError(
                f"position needs one value for each of {all_quoted(self.joints)}, not the shape "
                f"{values.shape}"
            )
        measured = ((values - self._low) / self._span).clip(0, 1)
        position = np.where(np.isfinite(values), measured, self._pipeline.position)
        self._pipeline.position = position.tolist()


def _places(model: Model, labels: Sequence[str]) -> list[int]:
    found = [find_label(label, list(map(str, labels))) for label in model.labels]
    if None in found:
        raise MsafeError(
            f"the model needs the channels {all_quoted(model.labels)}, and `channels` has "
            f"{all_quoted(list(map(str, labels)))}"
        )
    return [place for place in found if place is not None]
