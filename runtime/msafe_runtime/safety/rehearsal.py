"""What the daemon would make of a few seconds of a stream: the real controller, played them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_runtime.arrays import Floats
from msafe_runtime.law.conditioning import Conditioner
from msafe_runtime.law.pattern import ADVISE_SHARE
from msafe_runtime.safety import faults
from msafe_runtime.safety.channels import StreamDescription
from msafe_runtime.safety.controller import Controller
from msafe_runtime.safety.familiarity import ADVICE
from msafe_runtime.safety.faults import Condition
from msafe_runtime.settings import Settings

# Multiples of the calibration's level at rest, and of a strong contraction.
_QUIETER, _RESTLESS, _LOUDER = 3.0, 5.0, 2.5


class Chunk(NamedTuple):
    """at: when it arrived, on LSL's clock."""

    at: float
    samples: Floats
    stamps: Floats


@dataclass(frozen=True)
class Verdict:
    """problem: why the daemon would not stay active. warnings: what would not stop it."""

    problem: str | None = None
    warnings: list[str] = field(default_factory=list)
    unfamiliar: float | None = None


def rehearse(
    model: Model,
    settings: Settings,
    stream: StreamDescription,
    chunks: Sequence[Chunk],
    rate_hz: float,
) -> Verdict:
    """rate_hz: as measured over all the chunks."""
    controller = Controller(model, settings)
    try:
        controller.connect(stream)
    except MsafeError as error:
        return Verdict(str(error))
    link, gaps_s = controller.link, []
    assert link
    fault: Condition | None = None
    with np.errstate(all="ignore"):
        for before, chunk in zip([*chunks[:1], *chunks], chunks, strict=False):
            if link.pacing.started and chunk.at >= link.pacing.silent_at:
                gaps_s.append(chunk.at - before.at)
            controller.receive(chunk.samples.astype(float), chunk.stamps, chunk.at)
            if link.monitor.failed or link.fault:
                fault = controller.condition
        selected = [chunk.samples[:, link.columns] for chunk in chunks]
        warnings = _scale_warnings(model, stream.rate_hz, selected) if chunks else []
    if not rate_hz:
        fault = faults.waiting(stream.name)
    elif len(gaps_s) > 1:
        fault = _bursts(stream.name, max(gaps_s), settings.stream.timeout_ms)
    elif abs(rate_hz / stream.rate_hz - 1) > settings.stream.rate_tolerance:
        fault = faults.wrong_rate(stream.name, stream.rate_hz, rate_hz)
    elif link.pacing.late:
        fault = faults.TOO_OLD
    elif gaps_s:
        warnings.append(f"one gap of {1000 * gaps_s[0]:.0f} ms would have stopped the hand.")
    share = controller.familiarity.unfamiliar_share if controller.familiarity else None
    if share and share > ADVISE_SHARE:
        warnings.append(ADVICE)
    return Verdict(f"{fault.reason}. {fault.remedy}" if fault else None, warnings, share)


def _bursts(stream: str, gap_s: float, timeout_ms: int) -> Condition:
    enough_ms = 50 * math.ceil(20 * gap_s + 1)
    return Condition(
        "no_signal",
        f"stream {stream!r} comes in bursts up to {1000 * gap_s:.0f} ms apart, and with a timeout "
        f"of {timeout_ms} ms the daemon stops at each gap",
        f"Make the source send smaller chunks, or give --timeout-ms {enough_ms}.",
    )


def _scale_warnings(model: Model, rate_hz: float, chunks: list[Floats]) -> list[str]:
    """chunks: each (samples, electrodes). A change of gain or units moves every electrode alike."""
    envelope = Conditioner(model.conditioning, rate_hz, len(model.sensors)).process(
        np.vstack(chunks)
    )
    if not len(envelope):
        return []
    quiet, strong = np.array([(sensor.quiet, sensor.scale) for sensor in model.sensors]).T
    lulls, peaks = np.quantile(envelope, [0.1, 0.9], axis=0)
    at_rest, loudest = lulls[quiet > 0] / quiet[quiet > 0], float(np.median(peaks / strong))
    level = float(np.median(at_rest)) if len(at_rest) else 1.0
    if loudest > _LOUDER:
        found = f"it reaches {loudest:.3g} times a strong contraction"
    elif level < 1 / _QUIETER:
        found = f"it falls to {level:.2g} of its level at rest"
    elif level > _RESTLESS and at_rest.max() < _RESTLESS * at_rest.min():
        return [
            f"the signal stays above {level:.3g} times its level at rest. If the arm was relaxed, "
            "its scale is not the model's: check the device's gain and units."
        ]
    else:
        return []
    return [
        f"the signal's scale is far from the model's: {found}. Check the device's gain and units."
    ]
