"""Guide a wearer through a calibration in the browser, then train. The wearer copies a drawn hand:
rest, each joint and grasp at several efforts, then pairs of joints. With --from, each movement is
made just once. Every trial is saved as it happens. The page then offers more of any weak movement,
other arm postures, and the target test."""

import argparse
import logging
import re
import shlex
from datetime import datetime
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_runtime.text import printable
from msafe_trainer.capture.writer import unused_path
from msafe_trainer.report.layout import add_layout_argument
from msafe_trainer.session.calibration import cues
from msafe_trainer.session.calibration.finishing import PREVIOUS, Training
from msafe_trainer.session.calibration.folder import check_unused, trial_files
from msafe_trainer.session.calibration.options import schedule_for
from msafe_trainer.session.calibration.schedule import Schedule, stored_schedule
from msafe_trainer.session.calibration.showing import PAGE
from msafe_trainer.session.calibration.steps import RELAX_S, SHORT_RELAX_S
from msafe_trainer.session.fitting import Fitting
from msafe_trainer.session.monitor.watch import sentence
from msafe_trainer.session.page.server import serving
from msafe_trainer.session.page.view import Banner, View
from msafe_trainer.session.rig.options import add_page_arguments, add_source_arguments
from msafe_trainer.training.options import add_training_arguments

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _add_own_arguments(parser)
    add_training_arguments(parser)


def _add_own_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)
    add = parser.add_argument
    add(
        "--emg",
        action="append",
        default=[],
        metavar="NAMES",
        help="the channels to record: labels, globs, numbers or ranges (default: all)",
    )
    add(
        "--joint",
        action="append",
        default=[],
        metavar="NAME",
        help="repeatable (default: finger and wrist; for velocity control, grip and wrist)",
    )
    add(
        "--grasp",
        action="append",
        default=[],
        metavar="NAME",
        help="a way of closing the joint grip, such as power, key, pinch, tripod or point; "
        "repeatable, and needs --control velocity",
    )
    add(
        "--rest",
        action="append",
        default=[],
        metavar="JOINT=X",
        help="where a relaxed joint lies, 0 to 1 (default: 0.4 for a grip or a digit, else 0.5)",
    )
    add(
        "--posture",
        action="append",
        default=[],
        choices=cues.POSTURES,
        help="add a short round with the arm held so; repeatable (the page also offers them)",
    )
    add_layout_argument(parser)
    add("-o", "--out", type=Path, metavar="DIR", help="(default: calibration-DATE-TIME)")
    add("--resume", action="store_true", help="record only the trials that --out lacks, then train")
    add(
        "--trial-seconds",
        type=float,
        metavar="S",
        help=f"the length of a trial, unless its movements need longer (default {cues.TRIAL_S:g}; "
        "with --from, each movement once)",
    )
    add(
        "--relax",
        type=float,
        metavar="S",
        help=f"the rest between trials (default {RELAX_S:g}; with --from, {SHORT_RELAX_S:g})",
    )
    add("--seed", type=int, metavar="N", help="sets the efforts of pairs (default 0)")
    add_page_arguments(parser, has_steps=True)


def _training(arguments: argparse.Namespace, begun: Schedule | None) -> Training:
    """A resumed calibration trains as it was begun, unless the options say otherwise."""
    parser = argparse.ArgumentParser(allow_abbrev=False)
    _add_own_arguments(parser)
    options = parser.parse_known_args(arguments.words[1:])[1]
    if begun and begun.plan.short and not arguments.previous:
        arguments.previous = arguments.out / PREVIOUS
        options += ["--from", str(arguments.previous)]
    if begun and begun.plan.control != "position" and not (arguments.control or arguments.previous):
        arguments.control = begun.plan.control
        options += ["--control", arguments.control]
    add_training_arguments(parser)
    return Training(arguments, options, re.findall(r"--[a-z][a-z-]*", parser.format_usage()))


def run(arguments: argparse.Namespace) -> int:
    if arguments.relax is not None and not 0 <= arguments.relax <= 600:
        raise MsafeError(f"--relax must be 0 to 600 s, not {arguments.relax:g}")
    if arguments.resume and not arguments.out:
        raise MsafeError("--resume needs the calibration's folder: give it with --out")
    path = arguments.out or unused_path(f"calibration-{datetime.now():%Y%m%d-%H%M%S}")
    check_unused(path, arguments.resume)
    begun = stored_schedule(path) if arguments.resume else None
    training = _training(arguments, begun)
    schedule = schedule_for(arguments, training.previous, begun)
    longest_s = max(cue.duration_s for cue in schedule.cues())
    if arguments.trial_seconds and longest_s > arguments.trial_seconds:
        log.info("Some trials take up to %.0f s, to hold every effort and pair.", longest_s)
    attended = not arguments.unattended

    with serving(arguments.port, attended and not arguments.no_browser) as page:
        try:
            fitting = Fitting(arguments, training, path, schedule, page)
            view = fitting.calibrate()
            page.conclude(fitting.offer_next_steps() if attended else view)
        except MsafeError as error:
            banner = Banner(
                "fault",
                "Calibration stopped",
                sentence(str(error)),
                _saved_trials(path, arguments.resume),
            )
            page.conclude(View(PAGE, banner))
            raise MsafeError(f"{banner.detail} {banner.remedy}".strip()) from error
        except KeyboardInterrupt:
            log.warning("%s", printable(_saved_trials(path, arguments.resume)))
            raise
    return 0


def _saved_trials(path: Path, resumed: bool) -> str:
    if not trial_files(path):
        return ""
    advice = "." if resumed else f": add --resume --out {shlex.quote(str(path))}"
    return f"The finished trials are safe in {path}{advice}"
