"""One model on one connection: whether they fit, and the path from a chunk to its envelopes."""

from collections.abc import Iterator

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_runtime.arrays import Floats
from msafe_runtime.law.pipeline import Pipeline
from msafe_runtime.safety import faults
from msafe_runtime.safety.channels import StreamDescription, listing, match_channels
from msafe_runtime.safety.cocontraction import CoContraction
from msafe_runtime.safety.faults import Condition
from msafe_runtime.safety.health import HealthMonitor
from msafe_runtime.safety.pacing import Pacing
from msafe_runtime.safety.sparing import Sparing
from msafe_runtime.settings import Settings

# So many doubts each start the warm-up again. A rough signal that is healthy must get through it.
WARM_UP_DOUBTS = 3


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

    before: the last link. What it knows, such as which hum is new, is kept if it applies.
    fault: why the signal must not be decoded, as of the last control step.
    in_doubt: whether a check holds the hand back, though nothing is at fault yet.
    lost: the failed electrode that the law does without.
    """

    def __init__(
        self,
        model: Model,
        stream: StreamDescription,
        settings: Settings,
        before: "Link | None",
    ) -> None:
        self.stream, self._labels = stream, model.labels
        self.columns = np.array(match_channels(model, stream, settings.stream.channels))
        pipeline = Pipeline(model, stream.rate_hz)
        self.conditioner, self.law = pipeline.conditioner, pipeline.law
        length, step_rate_hz = self.conditioner.decimation, self.conditioner.step_rate_hz
        self.pacing = Pacing(settings.stream, stream.rate_hz, length)
        limits, raw = [sensor.limits for sensor in model.sensors], model.conditioning.kind == "raw"
        self.monitor = HealthMonitor(limits, raw, stream.rate_hz, length)
        self.cocontraction = CoContraction(model, step_rate_hz)
        if before and before.monitor.calibration == self.monitor.calibration:
            self.monitor, before.monitor.ignored = before.monitor, None
            self.monitor.interrupt()
            before.cocontraction.reset()
            self.cocontraction.easing.take_over(before.cocontraction.easing)
        self._sparing = None
        if settings.stream.on_bad_sensor == "continue":
            self._sparing = Sparing(self.law, model, step_rate_hz, self.monitor)
        self._step = (self._sparing or self.law).step
        self._envelope: list[float] = []
        self.in_doubt, self._doubts = False, 0
        self.lost: int | None = None
        self.fault = self._find_fault()

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the signal, but is no fault."""
        found = [faults.COCONTRACTION] if self.cocontraction.noticed else []
        if self.lost is not None:
            health = self.monitor.health[self.lost]
            found.append(faults.lost_electrode(self._labels[self.lost], health))
        return found

    def interrupt(self) -> None:
        """Samples were dropped."""
        self.conditioner.reset()
        self.monitor.interrupt()

    def halt(self) -> None:
        """Decoding stops, and will start from nothing."""
        self._doubts = 0
        self.law.reset()
        self.cocontraction.reset()
        if self.monitor.detector:
            self.monitor.detector.quietest = False
        if self._sparing:
            self._sparing.reset()

    def steps(self, samples: Floats) -> Iterator[tuple[Floats, list[float]]]:
        """Each control step's row of the conditioner, and its envelopes, once they are checked.

        samples: (samples, the stream's channels). Among the envelopes, a wild one is zero.
        """
        conditioner, monitor, sparing = self.conditioner, self.monitor, self._sparing
        for block in conditioner.blocks(samples.take(self.columns, 1)):
            row = conditioner.step(block)
            envelope = row.tolist()[: len(self._labels)]
            for spoilt in monitor.step(block, envelope):
                conditioner.restart(spoilt)
            if sparing:
                sparing.review()
                self.lost = sparing.lost
            if monitor.failed or monitor.interference or self.fault:
                self.fault = self._find_fault()
            self._envelope = envelope
            yield row, envelope

    def decode(self, row: Floats, position: list[float]) -> list[float]:
        """The law's velocities for the step just given, unless an artefact holds them back."""
        monitor, without = self.monitor, self._sparing.without if self._sparing else None
        doubts = self._doubts = 0 if self.law.ready else self._doubts + (monitor.doubted == 1)
        if monitor.doubted and not self.law.ready and doubts <= WARM_UP_DOUBTS:
            # Nothing is known of what came before, so a fault could end without a verdict.
            self.halt()
            self._doubts = doubts
            for k, electrode in enumerate(monitor.electrodes):
                if electrode.doubted:
                    self.conditioner.restart(k)
            return [0.0] * len(position)
        velocity = self.cocontraction.restrain(
            self._envelope, position, self._step(row, position), without, monitor.doubted > 0
        )
        if monitor.detector:
            monitor.detector.quietest = self.cocontraction.lasting
        self.in_doubt = monitor.holding or self.cocontraction.holding or monitor.doubted > 0
        return [0.0] * len(velocity) if monitor.holding else velocity

    def _find_fault(self) -> Condition | None:
        monitor = self.monitor
        if monitor.interference:
            return faults.INTERFERENCE[monitor.interference]
        if any(index != self.lost for index in monitor.failed):
            return faults.bad_sensors(self._labels, monitor.failed, tried=bool(self._sparing))
        return None
