"""Run a target test against a live daemon."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from msafe_protocol.client import Subscriber
from msafe_protocol.errors import MsafeError
from msafe_runtime import platforms
from msafe_runtime.text import printable
from msafe_trainer.session.monitor.live import listen
from msafe_trainer.session.monitor.watch import Watch, sentence
from msafe_trainer.session.page.server import FRAME_S, Page
from msafe_trainer.session.page.view import Banner, View
from msafe_trainer.session.rig.options import Link
from msafe_trainer.session.target_test.scorecard import Assessment, outcome_of
from msafe_trainer.session.target_test.steps import PAGE, TargetTest
from msafe_trainer.session.target_test.verdict import verdict

# How long an unattended test waits for a daemon that is not active.
PATIENCE_S = 20.0
_SILENT_S = 5.0

log = logging.getLogger(__name__)


def run_test(
    test: TargetTest,
    watch: Watch,
    link: Link,
    page: Page,
    save: Callable[[Assessment], None],
    unattended: bool,
) -> None:
    """Until the test is done. Results are saved after every target."""
    saved, told, warned = 0, unattended, False
    began = active_at = platforms.monotonic()
    with Subscriber(link.endpoint, link.keys) as subscriber:
        while test.phase != "done":
            now = listen(subscriber, watch, FRAME_S)
            link.check()
            if link.wearer and watch.status and watch.status.stream.name != link.stream:
                raise MsafeError(
                    f"that daemon listens to {watch.status.stream.name!r}, not to the simulated "
                    f"wearer. Start it with --stream {link.stream}, or use --model"
                )
            for action in page.presses():
                test.press(action, now)
            if unattended:
                test.press("start", now)
                active_at = now if test.hand else active_at
                if now - active_at > PATIENCE_S:
                    raise MsafeError(in_words(watch.banner()))
            elif not page.watched:
                test.press("pause", now)
            if not told and test.hand:
                log.info("Press Start on the page. (--unattended needs no button.)")
                told = True
            elif not (told or warned) and now - began > _SILENT_S:
                log.info("%s", printable(in_words(watch.banner())))
                warned = True
            test.advance(now)
            if link.wearer:
                link.wearer.see(now, test.sights())
            course = test.course
            if course and len(course.finished) > saved and (results := test.results()):
                save(results)
                saved, outcome = len(course.finished), outcome_of(course.finished[-1])
                log.info("%s: %s", course.name_of(saved - 1), printable(outcome))
            if page.due:
                page.show(test.view())


def in_words(banner: Banner) -> str:
    return f"{banner.title.lower()}. {banner.detail} {banner.remedy}"


def results_view(results: Assessment | None, path: Path, spoilt_by: str = "") -> View:
    if results is None:
        detail = sentence(spoilt_by) or "No target was finished, so nothing was saved."
        return View(PAGE, Banner("pause", "No results", detail))
    banner = replace(verdict(results), detail=f"Saved as {path}")
    notes = results.notes() + ((sentence(spoilt_by),) if spoilt_by else ())
    return View(PAGE, banner, figures=results.figures(), notes=notes, table=results.table())
