"""Show a daemon in the browser: the hand that it moves, its electrodes, and any fault with its
remedy. The monitor only listens. Ctrl-C ends it."""

import argparse
import math
import time
from contextlib import suppress

from msafe_trainer.demo.live import steer
from msafe_trainer.session.monitor.live import monitoring
from msafe_trainer.session.page.motions import parse_choices
from msafe_trainer.session.rig.options import Link, add_daemon_arguments, add_page_arguments, linked
from msafe_trainer.session.target_test.measures import Rules


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_daemon_arguments(parser)
    add_page_arguments(parser, has_steps=False)


def run(arguments: argparse.Namespace) -> int:
    motions = parse_choices(arguments.draw)
    with (
        linked(arguments) as link,
        monitoring(
            link.endpoint,
            keys=link.keys,
            port=arguments.port,
            open_browser=not arguments.no_browser,
            motions=motions,
        ),
        suppress(KeyboardInterrupt),
    ):
        _stay(link)
    return 0


def _stay(link: Link) -> None:
    if link.wearer is None:
        while True:
            link.check()
            time.sleep(0.2)

    # The simulated wearer takes short target tests, for as long as the page is up.
    for _ in steer(link, math.inf, Rules(targets=4, relax_s=0.5), patience_s=math.inf):
        pass
