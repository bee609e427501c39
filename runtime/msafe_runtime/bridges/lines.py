"""Velocities as lines of text, for firmware of your own."""

import argparse
from collections.abc import Sequence
from contextlib import ExitStack

from msafe_protocol.errors import MsafeError
from msafe_runtime import ports
from msafe_runtime.bridges.following import Hand
from msafe_runtime.bridges.grasp_numbers import GraspNumbers, add_grasps_argument
from msafe_runtime.bridges.rules import Order
from msafe_runtime.platforms import monotonic


class SerialHand(Hand):
    """Write each joint's velocity to a serial port, in thousandths of its range per second.

    A line such as "250 -40" goes out for each command, and at least 50 times a second. This
    program can be killed too, so the firmware must stop the motors when the lines stop.
    """

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        parser.add_argument("--port", required=True, help=ports.EXAMPLES)
        ports.add_baud_argument(parser, 115200)
        parser.add_argument(
            "--joints", metavar="NAMES", help="in the firmware's order (default: the model's)"
        )
        add_grasps_argument(parser)
        parser.add_argument(
            "--boot-s",
            type=float,
            default=2.0,
            metavar="SECONDS",
            help="how long to stay silent after opening the port, which restarts an Arduino "
            "(default %(default)g)",
        )

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._name, self._baud = arguments.port, arguments.baud
        if arguments.joints is not None:
            self.joints = [name.strip() for name in arguments.joints.split(",")]
        self._grasps, self._boot_s = GraspNumbers(arguments.grasps), arguments.boot_s
        self.takes_grasps = arguments.grasps is not None
        if not 0 <= self._boot_s <= 60:
            raise MsafeError(f"--boot-s must be from 0 to 60 seconds, not {self._boot_s:g}")

    def check_grasps(self, grasps: Sequence[str]) -> None:
        self._grasps.check(grasps)

    def connect(self, stack: ExitStack) -> None:
        self._port = stack.enter_context(ports.open_port(self._name, self._baud, 0))
        # Each byte that a Mega's bootloader hears keeps it from starting the firmware.
        self._booted_at = monotonic() + self._boot_s

    def send(self, order: Order) -> None:
        speeds = [1000 * order.velocity[name] for name in self.joints or order.velocity]
        numbers = [*speeds, self._grasps.of(order)] if self.takes_grasps else speeds
        line = " ".join(str(round(number)) for number in numbers).encode() + b"\n"
        self.trouble = "waiting for the board to start" if monotonic() < self._booted_at else None
        # A slow port gets the newest order when it is free, and never a queue of old ones.
        if speeds and not self.trouble and self._port.out_waiting <= len(line):
            self._port.write(line)
        # Firmware that prints would block if nobody read it.
        ports.read_waiting(self._port)
