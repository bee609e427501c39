"""The target test as a step of the fitting session, and the results that its folder holds."""

from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_trainer.capture.writer import unused_path
from msafe_trainer.session.monitor.watch import Watch
from msafe_trainer.session.page.server import Page
from msafe_trainer.session.page.view import Banner, View
from msafe_trainer.session.rig.options import Source, own_daemon
from msafe_trainer.session.target_test.live import results_view, run_test
from msafe_trainer.session.target_test.measures import Rules
from msafe_trainer.session.target_test.scorecard import (
    Assessment,
    ResultsFile,
    load_assessment,
)
from msafe_trainer.session.target_test.steps import TargetTest


def take_test(model: Path, source: Source, motions: Mapping[str, str], page: Page) -> View | None:
    """Gives the results, which are saved beside the model; None if no target was finished."""
    file = ResultsFile(unused_path(model.with_name("assessment.json")))
    started = datetime.now().astimezone().isoformat(timespec="seconds")
    waiting = View("Target test", Banner("wait", "One moment", "Only the drawn hand is moved."))
    with ExitStack() as daemon:
        with page.repeating(lambda: waiting):
            link = daemon.enter_context(own_daemon(model, source))
        watch = Watch(link.endpoint, motions)
        test = TargetTest(watch, Rules(), started, source.simulated)
        run_test(test, watch, link, page, file.save, unattended=False)
        with page.repeating(lambda: waiting):
            daemon.close()
    if not (results := test.results()):
        return None
    file.save(results)
    print(results, flush=True)
    return results_view(results, file.path, test.spoilt_by)


def saved_tests(folder: Path) -> list[tuple[str, View]]:
    """(a line that sums it up, its results) for each test in the folder, the oldest first."""
    found: list[tuple[Assessment, Path]] = []
    for path in sorted(folder.glob("assessment*.json")):
        with suppress(MsafeError):
            found.append((load_assessment(path), path))
    tests = []
    for results, path in sorted(found, key=lambda each: each[0].started):
        view, model = results_view(results, path), Path(results.model).name
        facts = (*view.facts, ("Model", model))
        tests.append((f"{view.banner.title}, with {model}", replace(view, facts=facts)))
    return tests
