"""What a kind of amplifier must provide."""

import argparse
import math
from abc import ABC, abstractmethod
from contextlib import ExitStack
from dataclasses import dataclass

from msafe_runtime.arrays import Floats

WAIT_S = 0.1


@dataclass(frozen=True)
class Layout:
    """sources: per channel, what the device says is connected there, where it says so.

    fixed: whether this kind of device always has that many channels.
    """

    labels: tuple[str, ...]
    unit: str
    rate_hz: float
    sources: tuple[str, ...] = ()
    fixed: bool = True


def numbered(count: int) -> tuple[str, ...]:
    return tuple(f"emg_{number}" for number in range(1, count + 1))


def positive(text: str) -> float:
    """An argparse type."""
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number above zero, not {text!r}")


class Amplifier(ABC):
    """Its docstring is the command's description. OSError from any method means: connect again.

    name: the device, the same at every start.
    layout: that of the samples last read; None until it is known.
    lost: how many samples are known to be missing or were dropped. `loss` describes the last.
    patience_s: after this much silence, connect again.
    if_silent, if_off_rate, if_bursts: what the user should check.
    """

    name: str
    layout: Layout | None = None
    lost, loss = 0, ""
    patience_s = 5.0
    if_silent: str
    if_off_rate: str
    if_bursts = "If it has an FTDI USB adapter, set that driver's latency timer to 1 ms"

    @staticmethod
    @abstractmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None: ...

    @abstractmethod
    def __init__(self, arguments: argparse.Namespace) -> None: ...

    @abstractmethod
    def connect(self, stack: ExitStack) -> None:
        """Start the device. Closing `stack` must stop it."""

    @abstractmethod
    def read(self) -> Floats | None:
        """(samples, channels) as soon as there are any; None after at most about `WAIT_S`."""
