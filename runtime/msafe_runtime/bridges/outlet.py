"""Positions and velocities on LSL, for virtual hands and LabRecorder."""

import argparse
import math
import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Self

from msafe_protocol.errors import MsafeError
from msafe_runtime import lsl
from msafe_runtime.bridges.following import Hand
from msafe_runtime.bridges.grasp_numbers import GraspNumbers, add_grasps_argument
from msafe_runtime.bridges.rules import Order

_ITEM = re.compile(
    r"(?:(?P<label>[^=]+)=)?(?P<source>0|active|grasp|(?P<joint>.+)_(?P<kind>position|velocity))"
    r"(?::(?P<low>-?\d*\.?\d+):(?P<high>-?\d*\.?\d+))?"
)
_UNITS = {"position": "range", "velocity": "range/s"}


@dataclass(frozen=True)
class _Channel:
    """kind: position, velocity, active, grasp or 0. low, high: what 0 and 1 are sent as."""

    label: str
    kind: str
    joint: str = ""
    low: float = 0.0
    high: float = 1.0

    @classmethod
    def parse(cls, text: str, number: int) -> Self:
        if not (text.isprintable() and (item := _ITEM.fullmatch(text.strip()))):
            raise MsafeError(
                f"--layout has {text!r}. Give JOINT_position, JOINT_velocity, active, grasp or 0, "
                "each with LABEL= before it and :LOW:HIGH after it if you wish"
            )
        label = item["label"] or (f"unused_{number}" if item["source"] == "0" else item["source"])
        ends = float(item["low"] or 0), float(item["high"] or 1)
        return cls(label, item["kind"] or item["source"], item["joint"] or "", *ends)

    @property
    def unit(self) -> str:
        return _UNITS.get(self.kind, "") if math.isclose(self.high - self.low, 1) else ""

    def value(self, order: Order, grasps: GraspNumbers) -> float:
        if self.kind == "grasp":
            return self.low + (self.high - self.low) * grasps.of(order)
        if self.kind == "velocity":
            return (self.high - self.low) * order.velocity[self.joint]
        level = (
            order.position[self.joint] if self.joint else self.kind == "active" and not order.hold
        )
        return self.low + (self.high - self.low) * level


class LslHand(Hand):
    """Stream each joint's position and velocity over LSL, for a virtual hand or LabRecorder.

    A float32 sample goes out for each command, and at least 50 times a second. In a hold the
    velocities are 0.
    """

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        add = parser.add_argument
        add("--stream", required=True, metavar="NAME", help="the name of the LSL stream to make")
        add(
            "--layout",
            metavar="CHANNELS",
            help="separated by commas, each [LABEL=]SOURCE[:LOW:HIGH], where SOURCE is "
            "JOINT_position, JOINT_velocity, active, grasp or 0 (default: all positions, then all "
            "velocities)",
        )
        add_grasps_argument(parser)
        add("--split", action="store_true", help="one stream for each channel, named NAME.LABEL")
        lsl.add_network_argument(parser)

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._name, self._split = lsl.check_name(arguments.stream), arguments.split
        items = [] if arguments.layout is None else arguments.layout.split(",")
        self._channels = [_Channel.parse(item, number) for number, item in enumerate(items, 1)]
        if len({channel.label for channel in self._channels}) < len(items):
            raise MsafeError(
                "--layout has a label twice. Tell them apart, as in index=grip_position"
            )
        self.joints = [channel.joint for channel in self._channels if channel.joint]
        self._grasps = GraspNumbers(arguments.grasps)
        in_layout = any(channel.kind == "grasp" for channel in self._channels)
        self.takes_grasps = in_layout or arguments.grasps is not None
        self._last = [_Channel("grasp", "grasp")] if self.takes_grasps and not in_layout else []
        lsl.library(arguments.lsl_network)

    def check_grasps(self, grasps: Sequence[str]) -> None:
        self._grasps.check(grasps)

    def connect(self, stack: ExitStack) -> None:
        self._outlets: list[tuple[Any, list[_Channel]]] = []
        stack.callback(self._outlets.clear)

    def send(self, order: Order) -> None:
        if not order.position:
            return
        if not self._outlets:
            channels = self._channels or [
                _Channel(f"{joint}_{kind}", kind, joint)
                for kind in _UNITS
                for joint in order.position
            ]
            channels = channels + self._last
            if self._split:
                self._outlets += [self._open(f"{self._name}.{c.label}", [c]) for c in channels]
            else:
                self._outlets += [self._open(self._name, channels)]
        for outlet, channels in self._outlets:
            outlet.push_sample([channel.value(order, self._grasps) for channel in channels])

    @staticmethod
    def _open(name: str, channels: list[_Channel]) -> tuple[Any, list[_Channel]]:
        labels, units = [c.label for c in channels], [c.unit for c in channels]
        outlet = lsl.make_outlet(
            name,
            labels,
            0,
            kind="Control",
            channel_format="float32",
            units=units,
            source_id=f"msafe bridge {name} {','.join(labels)}",
        )
        return outlet, channels
