"""The loop of every bridge: commands in, an order to the hand at least every `PERIOD_S`."""

import argparse
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress

from msafe_protocol.client import FeedbackSender, Subscriber
from msafe_protocol.errors import MsafeError
from msafe_protocol.wire import HandStatus
from msafe_runtime.bridges.rules import Order, Rules
from msafe_runtime.daemon.notify import Notifier
from msafe_runtime.platforms import monotonic

PERIOD_S = 0.02
# Soon enough for a loose plug to be back within a hand's own timeout.
_RETRY_S = 0.1
_STATUS_S = 0.1
# The last word is repeated, in case one copy is lost on the way.
_FAREWELLS = 3
_log = logging.getLogger(__name__)


class Hand(ABC):
    """Its docstring is the command's description. OSError from any method means: connect again.

    joints: those that it needs; none for all of the daemon's.
    measures: whether `send` gives positions, for --feedback.
    takes_grasps: whether it uses `Order.grasp`. trouble: why it cannot follow yet, for the log.
    """

    joints: Sequence[str] = ()
    measures = takes_grasps = False
    trouble: str | None = None

    @staticmethod
    @abstractmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None: ...

    @abstractmethod
    def __init__(self, arguments: argparse.Namespace) -> None: ...

    @abstractmethod
    def connect(self, stack: ExitStack) -> None:
        """Open the device, and leave its closing to `stack`."""

    @abstractmethod
    def send(self, order: Order) -> Mapping[str, float] | None:
        """Pass the order on without delay. Gives joint → 0…1, if the hand has newly measured it."""

    def check_grasps(self, grasps: Sequence[str]) -> None:  # noqa: B027
        """Raise MsafeError if the hand cannot make one of these."""

    def goals(self) -> Mapping[str, float] | None:
        """`goal` of the feedback that goes with the last positions."""
        return None

    def status(self) -> HandStatus | None:
        """`hand` of the same feedback."""
        return None


class _Link:
    """A hand that may be unplugged."""

    def __init__(self, hand: Hand, wait: bool) -> None:
        self._hand, self._wait = hand, wait
        self._stack, self._connected, self._retry_at = ExitStack(), False, -math.inf
        self.trouble: str | None = None

    def send(self, order: Order) -> Mapping[str, float] | None:
        try:
            if not self._connected and monotonic() >= self._retry_at:
                self._hand.connect(self._stack)
                self._connected = self._wait = True
                self.trouble = None
            return self._hand.send(order) if self._connected else None
        except OSError as error:
            why = error.strerror or str(error)
            if not self._wait:
                raise MsafeError(why) from error
            self.close()
            self.trouble, self._retry_at = f"no hand: {why}", monotonic() + _RETRY_S
            return None

    def close(self) -> None:
        self._connected, self._retry_at = False, math.inf
        try:
            self._stack.close()
        except OSError as error:
            _log.debug("closing the hand: %s", error)


def follow(
    hand: Hand,
    daemon: Subscriber,
    feedback: FeedbackSender | None,
    wait: bool,
    running: Callable[[], bool],
) -> None:
    """Drive the hand while `running()`, and leave it holding however that ends.

    wait: keep trying even if the hand is absent at the start.
    """
    rules = Rules(hand.joints, monotonic(), hand.check_grasps if hand.takes_grasps else None)
    shown, motors_shown, status_at = "", "", -math.inf if hand.takes_grasps else math.inf
    with closing(_Link(hand, wait)) as link, closing(Notifier()) as notifier:
        link.send(rules.order(monotonic()))
        notifier.ready()
        try:
            while running():
                _listen(daemon, rules)
                order = rules.order(now := monotonic())
                if position := link.send(order):
                    status = hand.status()
                    if feedback:
                        feedback.send(position, goal=hand.goals(), hand=status)
                    if status and (motors := _describe_motors(status)) != motors_shown:
                        level = logging.WARNING if status.hot else logging.INFO
                        _log.log(level, "motors: %s", (motors_shown := motors) or "all are free")
                if now >= status_at:
                    status_at = now + _STATUS_S
                    _read_status(daemon, rules)
                notifier.feed_watchdog(now)
                state = f"holding: {order.hold}" if order.hold else "following"
                state = link.trouble or hand.trouble or state
                if state != shown:
                    _log.info("%s", shown := state)
                    notifier.status(state)
        finally:
            rules.stop("the bridge is stopping")
            for _ in range(_FAREWELLS):
                link.send(rules.order(monotonic()))
                time.sleep(PERIOD_S)


def _describe_motors(status: HandStatus) -> str:
    kinds = {"stalled": status.stalled, "limited by the hand": status.limited, "hot": status.hot}
    return "; ".join(f"{', '.join(names)} {kind}" for kind, names in kinds.items() if names)


def _read_status(daemon: Subscriber, rules: Rules) -> None:
    # Each command's own grasp is checked as well, so a status that cannot be read stops nothing.
    with suppress(MsafeError):
        if status := daemon.status(0):
            rules.hear_status(status)


def _listen(daemon: Subscriber, rules: Rules) -> None:
    left_s = rules.expires_at - monotonic()
    try:
        command = daemon.command(left_s if 0 < left_s < PERIOD_S else PERIOD_S)
    except MsafeError as error:
        return rules.stop(str(error))
    return rules.hear(command, monotonic()) if command else None
