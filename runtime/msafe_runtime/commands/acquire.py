"""Stream an amplifier over LSL, for `msafe run`, `record` and `calibrate`.

It reconnects by itself, and never invents samples: silence from the device is silence on the
stream. Ctrl-C stops it.
"""

import argparse
import math
import re
from contextlib import closing

from msafe_protocol.errors import MsafeError
from msafe_runtime import lsl, platforms
from msafe_runtime.acquire.amplifier import Amplifier, positive
from msafe_runtime.acquire.boards import BrainFlowBoard
from msafe_runtime.acquire.lines import SerialLines
from msafe_runtime.acquire.streaming import Wishes, stream
from msafe_runtime.acquire.trigno import Trigno
from msafe_runtime.commands import add_kinds
from msafe_runtime.daemon.logs import background_log
from msafe_runtime.daemon.notify import Notifier

AMPLIFIERS: dict[str, type[Amplifier]] = {
    "serial": SerialLines,
    "trigno": Trigno,
    "brainflow": BrainFlowBoard,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name, own in add_kinds(parser, "AMPLIFIER", AMPLIFIERS):
        add = own.add_argument
        add("--stream", required=True, metavar="NAME", help="the name of the LSL stream to make")
        AMPLIFIERS[name].add_arguments(own)
        add("--channels", metavar="NUMBERS", help="only these, counted from 1, such as 1-4,7")
        add("--labels", metavar="NAMES", help="one for each streamed channel, separated by commas")
        add("--unit", default="", help="declare this unit instead; the values stay as they are")
        add("--wait", action="store_true", help="keep trying if the device is absent at the start")
        add("--seconds", type=positive, default=math.inf, metavar="S", help="stop after S seconds")
        lsl.add_network_argument(own)


def prepare(arguments: argparse.Namespace) -> tuple[Amplifier, Wishes]:
    """Check the arguments. The device is not opened."""
    lsl.check_name(arguments.stream)
    wishes = Wishes(
        arguments.stream, _columns(arguments.channels), _labels(arguments.labels), arguments.unit
    )
    if not wishes.unit.isprintable():
        raise MsafeError(f"--unit must be printable text, not {wishes.unit!r}")
    return AMPLIFIERS[arguments.kind](arguments), wishes


def run(arguments: argparse.Namespace) -> int:
    amplifier, wishes = prepare(arguments)
    lsl.library(arguments.lsl_network)
    stops: list[bool] = []
    platforms.on_stop(lambda: stops.append(True))
    end_at = platforms.monotonic() + arguments.seconds

    def running() -> bool:
        notifier.feed_watchdog(now := platforms.monotonic())
        return not stops and now < end_at

    with background_log(), closing(Notifier()) as notifier:
        samples = stream(amplifier, wishes, arguments.wait, running)
    return 0 if samples or stops else 1


def _columns(text: str | None) -> list[int]:
    columns: list[int] = []
    for part in [] if text is None else text.split(","):
        match = re.fullmatch(r"([1-9]\d{0,3})(?:-([1-9]\d{0,3}))?", part.strip())
        span = range(int(match[1]) - 1, int(match[2] or match[1])) if match else range(0)
        if not span or set(span) & set(columns):
            raise MsafeError(
                f"--channels takes numbers from 1, each once, as in 1-4,7: not {text!r}"
            )
        columns += span
    return columns


def _labels(text: str | None) -> list[str]:
    labels = [] if text is None else [label.strip() for label in text.split(",")]
    if len(set(labels)) < len(labels) or not all(name and name.isprintable() for name in labels):
        raise MsafeError(f"--labels takes different names, as in flexor,extensor: not {text!r}")
    return labels
