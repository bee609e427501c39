"""Pass an amplifier's samples to LSL as they come. Nothing is ever filled in or repeated."""

import logging
import math
import socket
import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime import lsl
from msafe_runtime.acquire.amplifier import Amplifier, Layout, numbered
from msafe_runtime.acquire.meter import Meter
from msafe_runtime.arrays import Floats
from msafe_runtime.platforms import monotonic

_RETRY_S = 0.5
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Wishes:
    """The user's part of the stream. columns: from 0. What is empty is left to the device."""

    name: str
    columns: Sequence[int] = ()
    labels: Sequence[str] = ()
    unit: str = ""


class _Outlet:
    """It outlives a lost device, so consumers see only silence, unless the layout changes."""

    def __init__(self, wishes: Wishes, device: str) -> None:
        self._wishes, self._device = wishes, device
        self._layout: Layout | None = None
        self._outlet: Any = None
        self._samples = 0
        self._clock, self._stamp = lsl.library().local_clock, -math.inf

    def declare(self, layout: Layout) -> None:
        if layout == self._layout:
            return
        self._check_same_electrodes(layout)
        wishes, count = self._wishes, len(layout.labels)
        columns = list(wishes.columns or range(count))
        if max(columns) >= count:
            raise MsafeError(f"--channels asks for {max(columns) + 1}, but the device has {count}")
        labels = list(wishes.labels or [layout.labels[column] for column in columns])
        if len(labels) != len(columns):
            raise MsafeError(
                f"--labels names {len(labels)} channels, but there are {len(columns)}. "
                "Name each, or pick some with --channels"
            )
        unit = wishes.unit or layout.unit
        # A consumer that recovers by source_id must not carry on with other channels or rate.
        identity: tuple[object, ...]
        identity = (socket.gethostname(), wishes.name, columns, labels, unit, layout.rate_hz)
        sources = self._sources(layout)
        if any(sources) and sources != labels:
            identity += (sources,)
        elif wishes.columns and not layout.fixed and not any(sources):
            identity += (count,)
        source_id = f"msafe {self._device} {zlib.crc32(ascii(identity).encode()):08x}"
        self._outlet = None
        self._outlet = lsl.make_outlet(
            wishes.name, labels, layout.rate_hz, units=[unit] * len(labels), source_id=source_id
        )
        self._layout, self._columns, self._samples = layout, np.array(columns), 0
        _log.info(
            "streaming %r %s at %g Hz, in %s: %s",
            *(wishes.name, lsl.setup().scope, layout.rate_hz, unit, ", ".join(labels)),
        )

    def _sources(self, layout: Layout) -> list[str]:
        columns = self._wishes.columns or range(len(layout.labels))
        return ["".join(layout.sources[column : column + 1]) for column in columns]

    def _check_same_electrodes(self, new: Layout) -> None:
        """Labels that go by position would name other muscles once the device's columns shift."""
        old = self._layout
        # A first second of other lines may be a board's greeting.
        if old is None or self._samples < old.rate_hz:
            return
        by_position = self._wishes.labels or new.labels == numbered(len(new.labels))
        if by_position and (old.labels, self._sources(old)) != (new.labels, self._sources(new)):
            change = (
                f"it has {len(new.labels)} channels where it had {len(old.labels)}"
                if len(new.labels) != len(old.labels)
                else "its channels have changed places"
            )
            raise MsafeError(
                f"{change}, so nothing is streamed. Check the device; if the change is meant, "
                "restart this command and calibrate again"
            )

    def push(self, samples: Floats) -> None:
        """The last sample is stamped now, and the others before it, but never out of order."""
        assert self._layout
        now, count = self._clock(), len(samples)
        stamps = now
        if (count - 1) / self._layout.rate_hz >= now - self._stamp:
            stamps = np.linspace(self._stamp, now, count + 1)[1:].tolist()
        self._outlet.push_chunk(samples.take(self._columns, axis=1), stamps)
        self._stamp = now
        self._samples += count


def stream(amplifier: Amplifier, wishes: Wishes, wait: bool, running: Callable[[], bool]) -> int:
    """Stream while `running()`, through any loss of the device. Gives the number of samples.

    wait: keep trying even if the device is absent at the start.
    """
    outlet, meter = _Outlet(wishes, amplifier.name), Meter(amplifier, monotonic())
    trouble = None
    while running():
        before = meter.samples
        try:
            with ExitStack() as stack:
                amplifier.connect(stack)
                wait = True
                meter.restart(monotonic())
                _relay(amplifier, outlet, meter, running)
        except (OSError, MsafeError) as error:
            why = getattr(error, "strerror", None) or str(error)
            if not (meter.samples if isinstance(error, MsafeError) else wait):
                raise MsafeError(why) from error
            if why != trouble or meter.samples > before:
                _log.warning("%s: %s. Trying again", amplifier.name, trouble := why)
            time.sleep(_RETRY_S)
    meter.report()
    return meter.samples


def _relay(
    amplifier: Amplifier, outlet: _Outlet, meter: Meter, running: Callable[[], bool]
) -> None:
    while running():
        samples = amplifier.read()
        if amplifier.layout:
            outlet.declare(amplifier.layout)
        if samples is not None:
            outlet.push(samples)
            meter.count(len(samples), monotonic())
        elif monotonic() - meter.heard_at > amplifier.patience_s:
            raise OSError(f"silent for {amplifier.patience_s:g} s")
        else:
            meter.idle(monotonic())
