"""One page from the electrodes to the target test: record, train, then whatever is chosen next."""

import argparse
import logging
import shlex
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_runtime import lsl
from msafe_runtime.text import printable
from msafe_trainer.capture.writer import unused_path
from msafe_trainer.report.layout import Layout, place_at, read_layout
from msafe_trainer.report.summary import summarise
from msafe_trainer.session.calibration.cues import MORE, POSTURES, Cue, Plan
from msafe_trainer.session.calibration.electrodes import ElectrodeCheck
from msafe_trainer.session.calibration.finishing import check_training, train_folder
from msafe_trainer.session.calibration.folder import Folder, trial_files
from msafe_trainer.session.calibration.live import EmgStream, record_trials
from msafe_trainer.session.calibration.outcome import result_view, wanting
from msafe_trainer.session.calibration.showing import PAGE
from msafe_trainer.session.calibration.steps import Calibration
from msafe_trainer.session.monitor.watch import Watch, sentence
from msafe_trainer.session.page.server import Page
from msafe_trainer.session.page.view import Banner, Button, Gauge, View
from msafe_trainer.session.rig.options import SIMULATED_STREAM, Source, own_daemon, stream_name
from msafe_trainer.session.target_test.live import results_text, results_view, run_test
from msafe_trainer.session.target_test.scorecard import ResultsFile, Rules
from msafe_trainer.session.target_test.steps import TargetTest
from msafe_trainer.signals.matching import find_label
from msafe_trainer.simulation import Electrodes
from msafe_trainer.simulation.limb import limb_joints

_TEST = Button("test", "Target test")
_POSTURE_KEYS = dict(zip(POSTURES, "123", strict=True))

log = logging.getLogger(__name__)


class Fitting:
    """arguments: those of `msafe calibrate`. options: the training options among them, as typed."""

    def __init__(
        self,
        arguments: argparse.Namespace,
        options: Sequence[str],
        path: Path,
        plan: Plan,
        gauges: Sequence[Gauge],
        page: Page,
    ) -> None:
        self._arguments, self._options, self._path = arguments, options, path
        self._plan, self._gauges, self._page = plan, gauges, page
        self._previous = check_training(arguments)
        self._simulated: bool = arguments.simulate

    def calibrate(self, cues: Sequence[Cue]) -> View:
        """Record those of the trials that the folder lacks, then train. Gives the outcome."""
        self._folder = Folder.if_complete(self._path, self._plan, cues) or self._record(cues)
        self._simulated = self._folder.simulated
        self._train()
        return self._outcome

    def go_on(self) -> View:
        """Do what is chosen on the page until that is Finish. Gives the view that it ended on."""
        log.info("The page offers the next steps. Press Finish there, or Ctrl-C here.")
        view = self._outcome
        while (choice := self._page.ask(view)) != "finish":
            try:
                view = self._test() if choice == _TEST.action else self._add(choice)
            except MsafeError as error:
                log.warning("%s", printable(str(error)))
                alert = Banner("fault", "That did not work", sentence(str(error)))
                view = replace(self._outcome, alerts=(alert, *self._outcome.alerts))
        return view

    def _source(self) -> Source:
        if self._simulated:
            limb_joints(list(self._plan.rests))
            lsl.isolate()
            name = self._arguments.stream or SIMULATED_STREAM
        else:
            name = stream_name(self._arguments)
        return Source(name, self._simulated, self._arguments.lsl_network)

    def _record(self, cues: Sequence[Cue]) -> Folder:
        arguments, source = self._arguments, self._source()
        looking = View(PAGE, Banner("wait", "Looking for the EMG", f"Stream {source.name}"))
        with ExitStack() as stack:
            with self._page.repeating(lambda: looking):
                # Another seed for each round, or the wearer would repeat the first one's noise.
                seed = abs(arguments.seed) + len(trial_files(self._path))
                wearer = stack.enter_context(source.worn(seed))
                lsl.library(source.network)
                stream = EmgStream(source.name, arguments.emg)
            self._check_channels(stream.labels)
            folder = Folder(self._path, self._plan, stream.labels, stream.rate_hz, source.simulated)
            stack.enter_context(closing(folder))
            check = ElectrodeCheck(stream.labels, stream.rate_hz)
            calibration = Calibration(cues, check, folder, arguments.relax)
            if not arguments.unattended:
                log.info("Press Start on the page. (--unattended needs no button.)")
            record_trials(
                calibration, self._gauges, stream, self._page, wearer, arguments.unattended
            )
        return folder

    def _check_channels(self, labels: Sequence[str]) -> None:
        if shared := set(self._plan.rests) & {*labels, "time"}:
            raise MsafeError(f"{shared.pop()!r} labels a channel. Give the joint another name")
        needed = self._previous.labels if self._previous else ()
        if missing := [label for label in needed if find_label(label, labels) is None]:
            raise MsafeError(
                f"the --from model needs the channels {missing}; the stream lacks them"
            )
        self._layout(labels)

    def _layout(self, labels: Sequence[str]) -> Layout | None:
        if self._arguments.layout:
            channels = self._previous.channels if self._previous else labels
            return read_layout(self._arguments.layout, channels)
        if not self._simulated:
            return None
        arm = Electrodes()
        known = zip(arm.labels, arm.places().tolist(), strict=True)
        places = {k: place_at(*at) for k, at in known if k in labels and k != arm.unrelated}
        return Layout(places) if places else None

    def _train(self) -> None:
        arguments, folder, page = self._arguments, self._folder, self._page
        layout = self._layout(folder.channels)
        result, self._model = train_folder(folder, arguments, self._options, layout, page)
        source = ["--simulate"] if folder.simulated else ["--stream", arguments.stream or "NAME"]
        assess = shlex.join(["msafe", "assess", "--model", str(self._model), *source])
        print(summarise(result))
        print(printable(f"Saved {self._model} and {page.report}. Next: {assess}"), flush=True)

        self._outcome = result_view(result, self._gauges, self._model, layout)
        self._rounds: dict[str, list[Cue]] = {}
        if not (folder.simulated or arguments.stream):
            note = "To record more or to take the target test, resume with --stream NAME."
            self._outcome = replace(self._outcome, notes=(note,))
            return
        buttons = [_TEST]
        if poor := [(each.joint, int(each.direction > 0)) for each in wanting(result)]:
            self._rounds[MORE] = self._plan.more_of(poor, folder.last_extra())
            buttons = [Button(MORE, "Record more"), replace(_TEST, key="t")]
        for posture, key in _POSTURE_KEYS.items():
            if not all(map(folder.has, cues := self._plan.in_posture(posture))):
                self._rounds[posture] = cues
                buttons.append(Button(posture, f"Add arm {posture}", key))
        self._outcome = replace(self._outcome, buttons=tuple(buttons))

    def _add(self, choice: str) -> View:
        """Record the round with that name, if there is one, and train again if it gave a trial."""
        if cues := self._rounds.get(choice):
            before = trial_files(self._path)
            self._folder = self._record(cues)
            if trial_files(self._path) != before:
                self._train()
        return self._outcome

    def _test(self) -> View:
        file = ResultsFile(unused_path(self._path / "assessment.json"))
        motions = {gauge.name: gauge.motion for gauge in self._gauges if gauge.motion}
        started = datetime.now().astimezone().isoformat(timespec="seconds")
        waiting = View("Target test", Banner("wait", "One moment", "Only the drawn hand is moved."))
        with ExitStack() as daemon:
            with self._page.repeating(lambda: waiting):
                link = daemon.enter_context(own_daemon(self._model, self._source()))
            watch = Watch(link.endpoint, motions)
            test = TargetTest(watch, Rules(), started, self._simulated)
            run_test(test, watch, link, self._page, file.save, unattended=False)
            with self._page.repeating(lambda: waiting):
                daemon.close()
        if not (results := test.results()):
            return self._outcome
        file.save(results)
        print(results_text(results), flush=True)
        view = results_view(results, file.path, test.spoilt_by)
        again = replace(_TEST, label="Test again")
        return replace(view, buttons=(Button("back", "Back to the model", "b"), again))
