"""A simulated wearer steers a hand through a running daemon, and takes a short target test."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from msafe_protocol import Subscriber
from msafe_protocol.errors import MsafeError
from msafe_runtime import platforms
from msafe_trainer.session.monitor.live import listen
from msafe_trainer.session.monitor.watch import Watch
from msafe_trainer.session.page.view import View
from msafe_trainer.session.rig.options import Link
from msafe_trainer.session.target_test.live import PATIENCE_S, in_words
from msafe_trainer.session.target_test.measures import Attempt, Carry, Rules
from msafe_trainer.session.target_test.steps import TargetTest

RULES = Rules(targets=2, objects=1, dwell_s=0.5, relax_s=0.5, timeout_s=10)


@dataclass(frozen=True)
class Reading:
    """One command as a subscriber received it.

    time_s: since the daemon first followed the wearer. view: gives what the wearer is shown.
    result: of the target or object that this command ended, if it ended one.
    """

    time_s: float
    state: str
    view: Callable[[], View]
    result: Attempt | Carry | None = None


def steer(
    link: Link, seconds: float | None, rules: Rules = RULES, patience_s: float = PATIENCE_S
) -> Iterator[Reading]:
    """One test, or with `seconds` one after another for that long."""
    assert link.wearer
    watch, began, seen = Watch(link.endpoint), None, None
    test, tests = TargetTest(watch, rules, ""), 1
    active_at = platforms.monotonic()
    with Subscriber(link.endpoint) as subscriber:
        while True:
            now = listen(subscriber, watch, 0.02)
            link.check()
            if test.hand:
                began, active_at = began or now, now
            elif now - active_at > patience_s:
                raise MsafeError(f"the daemon does not follow: {in_words(watch.banner())}")
            test.press("start", now)
            finished = test.course.finished if test.course else []
            before = len(finished)
            test.advance(now)
            link.wearer.see(now, test.sights())
            result = finished[-1] if len(finished) > before else None
            if began and (command := watch.command) and (command is not seen or result):
                seen = command
                yield Reading(now - began, command.state, test.view, result)
            if test.phase == "done":
                if seconds is None:
                    return
                test = TargetTest(watch, rules.model_copy(update={"seed": tests}), "")
                tests += 1
            if began and seconds is not None and now - began >= seconds:
                return
