"""One model on one connection: whether they fit, and the path from a chunk to its envelopes."""

from collections.abc import Iterator

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_runtime.arrays import Floats
from msafe_runtime.law.pipeline import Pipeline
from msafe_runtime.safety.channels import StreamDescription, listing, match_channels
from msafe_runtime.safety.health import HealthMonitor
from msafe_runtime.safety.pacing import Pacing
from msafe_runtime.safety.sparing import Sparing
from msafe_runtime.settings import Settings


def unfitness(model: Model) -> list[str]:
    """Why its training found the model unfit to wear, if it did."""
    warnings = model.training.get("warnings")
    return [
        f"{joint}: {text}"
        for joint, texts in (warnings.items() if isinstance(warnings, dict) else ())
        for text in (texts if isinstance(texts, list) else ())
    ]


def unfit_warning(model: Model) -> str | None:
    reasons = " ".join(unfitness(model))
    return f"the model is NOT FIT TO WEAR, as its training found. {reasons}" if reasons else None


def check_model(model: Model, settings: Settings) -> None:
    """Raise unless the daemon can run this model with these settings."""
    if model.response != "velocity":
        raise MsafeError(
            f"the model predicts {model.response}, which would have to be integrated twice and "
            "drifts without bound when worn. It is for offline use: train a velocity model to run"
        )
    if settings.require_fit and (warning := unfit_warning(model)):
        raise MsafeError(f"--require-fit refuses it: {warning}")
    names = [joint.name for joint in model.joints]
    for kind, named, known in (
        ("joint", [*settings.joints, *settings.feedback.joints], names),
        ("channel", [*settings.stream.channels], model.channels),
    ):
        if unknown := [name for name in named if name not in known]:
            raise MsafeError(
                f"the settings name the {kind} {unknown[0]!r}, but the model has {listing(known)}"
            )
    for name in names:
        settings.shaping_of(name)


class Link:
    """Making one raises if the model cannot use the stream.

    decode: the law's `step`, which does without a failed electrode if the settings allow.
    before: the last link's monitor. What it knows, such as which hum is new, is kept if it applies.
    """

    def __init__(
        self,
        model: Model,
        stream: StreamDescription,
        settings: Settings,
        before: HealthMonitor | None,
    ) -> None:
        self.stream = stream
        self.columns = np.array(match_channels(model, stream, settings.stream.channels))
        self._pipeline = pipeline = Pipeline(model, stream.rate_hz)
        self.conditioner, self.law = pipeline.conditioner, pipeline.law
        length = self.conditioner.decimation
        self.pacing = Pacing(settings.stream, stream.rate_hz, length)
        limits, raw = [sensor.limits for sensor in model.sensors], model.conditioning.kind == "raw"
        self.monitor = HealthMonitor(limits, raw, stream.rate_hz, length)
        if before and before.calibration == self.monitor.calibration:
            self.monitor, before.ignored = before, None
            before.interrupt()
        self._sparing = None
        if settings.stream.on_bad_sensor == "continue":
            self._sparing = Sparing(self.law, model, self.conditioner.step_rate_hz, self.monitor)
        self.decode = (self._sparing or self.law).step
        self._halted = False

    @property
    def wanted(self) -> int:
        """How many more samples complete a control step."""
        return self._pipeline.wanted

    @property
    def lost(self) -> int | None:
        """The failed electrode that the decoder does without."""
        return self._sparing.lost if self._sparing else None

    @property
    def crippled(self) -> bool:
        """Whether an electrode that the decoder needs has failed."""
        return any(index != self.lost for index in self.monitor.failed)

    def interrupt(self) -> None:
        """Samples were dropped."""
        self._pipeline.interrupt()
        self.monitor.interrupt()

    def halt(self) -> None:
        """Decoding stops, and will start from nothing."""
        self._halted = True
        self.law.reset()
        if self._sparing:
            self._sparing.reset()

    def steps(self, samples: Floats, decoding: bool) -> Iterator[tuple[Floats, list[float]]]:
        """Each control step's envelope, as an array and as a list, once the monitor has seen it.

        samples: (samples, the stream's channels). In the list, a wild envelope is zero.
        """
        conditioner, monitor, sparing = self.conditioner, self.monitor, self._sparing
        if decoding and self._halted:
            self._halted = False
            conditioner.reset()
        selected, rows = self._pipeline.envelopes(samples.take(self.columns, axis=1))
        length, count = conditioner.decimation, len(rows)
        for index, envelope in enumerate(rows[:, : len(self.columns)].tolist()):
            block = selected[index * length : (index + 1) * length] if count > 1 else selected
            for wild in monitor.step(block.T.tolist(), envelope):
                conditioner.restart(wild)
                envelope[wild] = 0.0
            if sparing:
                sparing.review()
            yield rows[index], envelope
