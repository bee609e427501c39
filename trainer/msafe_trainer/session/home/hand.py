"""A simulated hand, which finds an object whenever the wearer closes it."""

import argparse
from contextlib import ExitStack

from msafe_protocol.client import FeedbackSender, Subscriber
from msafe_protocol.wire import HandStatus
from msafe_runtime import platforms
from msafe_runtime.bridges.following import Hand, follow
from msafe_runtime.bridges.rules import GRIP, Order

# A guided recalibration stops short of it.
_OBJECT = 0.9


class SimulatedHand(Hand):
    measures = True

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        parser.add_argument("publish")
        parser.add_argument("feedback")

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._position: dict[str, float] = {}

    def connect(self, stack: ExitStack) -> None:
        """There is no device to open."""

    def send(self, order: Order) -> dict[str, float]:
        for name, start in order.position.items():
            at = self._position.get(name, start) + order.velocity[name] * order.step_s
            self._position[name] = min(max(at, 0.0), _OBJECT if name == GRIP else 1.0)
        return self._position

    def status(self) -> HandStatus:
        return HandStatus(holding=[GRIP] if self._position.get(GRIP, 0) > _OBJECT - 0.01 else [])


add_arguments = SimulatedHand.add_arguments


def run(arguments: argparse.Namespace) -> int:
    stops: list[bool] = []
    platforms.on_stop(lambda: stops.append(True))
    with Subscriber(arguments.publish) as daemon, FeedbackSender(arguments.feedback) as feedback:
        follow(SimulatedHand(arguments), daemon, feedback, True, lambda: not stops)
    return 0
