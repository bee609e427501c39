"""Measure live control with a target test. The wearer moves the drawn hand into targets through
the daemon, and holds it there. Then they pick up and carry objects, in each of the hand's grasps.
Gives the completion rate, time, overshoots, path efficiency, Fitts throughput and objects carried,
and saves them with every attempt."""

import argparse
import logging
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from msafe_protocol.errors import MsafeError, explain
from msafe_runtime.text import printable
from msafe_trainer.capture.writer import unused_path
from msafe_trainer.session.monitor.watch import Watch
from msafe_trainer.session.page.motions import parse_choices
from msafe_trainer.session.page.server import serving
from msafe_trainer.session.rig.habits import USUAL, Habits
from msafe_trainer.session.rig.options import add_daemon_arguments, add_page_arguments, linked
from msafe_trainer.session.target_test.live import results_view, run_test
from msafe_trainer.session.target_test.measures import Rules
from msafe_trainer.session.target_test.scorecard import (
    Assessment,
    ResultsFile,
    load_assessment,
)
from msafe_trainer.session.target_test.steps import TargetTest

_Settings = TypeVar("_Settings", Rules, Habits)

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_daemon_arguments(parser)
    add = parser.add_argument
    add("-o", "--out", type=Path, metavar="FILE", help="(default: assessment-DATE-TIME.json)")
    add("--json", action="store_true", help="print the results as they are saved, in JSON")
    add("--show", metavar="FILE", help="print the results of an earlier test, and exit")

    usual = Rules()
    add = parser.add_argument_group("the test").add_argument
    for flag, field, kind, metavar, text in (
        ("--targets", "targets", int, "N", "how many targets"),
        ("--dwell", "dwell_s", float, "S", "how long the hand must stay in a target"),
        ("--timeout", "timeout_s", float, "S", "when a target counts as missed"),
        ("--relax", "relax_s", float, "S", "the rest between targets"),
        ("--seed", "seed", int, "N", "sets the targets' places and order"),
    ):
        default = getattr(usual, field)
        text = f"{text} (default {default:g})"
        add(flag, dest=field, type=kind, default=default, metavar=metavar, help=text)
    add(
        "--width",
        dest="widths",
        type=float,
        action="append",
        metavar="W",
        help="a target's width as a share of the range; repeatable "
        f"(default {' and '.join(map(str, usual.widths))})",
    )
    add(
        "--objects",
        type=int,
        metavar="N",
        help="how many objects to carry, if there is a grip (default: one for every four targets, "
        "and as many in each grasp)",
    )
    add = parser.add_argument_group("the wearer of --simulate").add_argument
    text = f"how late they see the hand (default {USUAL.reaction_s:g})"
    add("--reaction", dest="reaction_s", type=float, metavar="S", help=text)
    add("--clumsiness", type=float, metavar="X", help="multiplies their errors (default 1)")
    add_page_arguments(parser, has_steps=True)


def run(arguments: argparse.Namespace) -> int:
    if arguments.show:
        _print(load_assessment(arguments.show), arguments.json)
        return 0
    rules, habits = _given(Rules, arguments), _given(Habits, arguments)
    if habits.model_fields_set and not arguments.simulate:
        raise MsafeError("--reaction and --clumsiness describe a simulated wearer. Add --simulate")
    motions = parse_choices(arguments.draw)
    started = datetime.now().astimezone()
    file = ResultsFile(arguments.out or unused_path(f"assessment-{started:%Y%m%d-%H%M%S}.json"))
    attended = not arguments.unattended
    with ExitStack() as stack:
        daemon = stack.enter_context(ExitStack())
        link = daemon.enter_context(linked(arguments, rules.seed, habits))
        page = stack.enter_context(serving(arguments.port, attended and not arguments.no_browser))
        watch = Watch(link.endpoint, motions)
        when = started.isoformat(timespec="seconds")
        test = TargetTest(watch, rules, when, arguments.simulate, habits)
        try:
            run_test(test, watch, link, page, file.save, arguments.unattended)
        finally:
            if results := test.results():
                _print(results, arguments.json)
                file.save(results)
                log.info("Saved as %s", printable(str(file.path)))
        if test.spoilt_by:
            log.warning("%s", test.spoilt_by)
        view = results_view(results, file.path, test.spoilt_by)
        with page.repeating(lambda: view):
            daemon.close()
        if attended:
            log.info("Press Finish on the page, or Ctrl-C here.")
            page.ask(view)
        page.conclude(view)
    return 0 if results and results.complete else 1


def _given(kind: type[_Settings], arguments: argparse.Namespace) -> _Settings:
    given = {field: getattr(arguments, field) for field in kind.model_fields}
    try:
        return kind(**{field: value for field, value in given.items() if value is not None})
    except ValidationError as error:
        raise MsafeError(explain(error)) from None


def _print(results: Assessment, as_json: bool) -> None:
    print(results.to_json().decode().rstrip() if as_json else results, flush=True)
