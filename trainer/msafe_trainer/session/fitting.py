"""One page from the electrodes to the target test: record, train, then whatever is chosen next."""

import argparse
import logging
import shlex
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_protocol.modelfile import load_model
from msafe_runtime import lsl
from msafe_runtime.text import printable
from msafe_trainer.report.layout import Layout, place_at, read_layout, stored_layout
from msafe_trainer.report.summary import summarise
from msafe_trainer.session.calibration.cues import MORE, POSTURES, Cue
from msafe_trainer.session.calibration.electrodes import ElectrodeCheck
from msafe_trainer.session.calibration.finishing import Training
from msafe_trainer.session.calibration.folder import Folder, first_header, trial_files
from msafe_trainer.session.calibration.live import EmgStream, record_trials
from msafe_trainer.session.calibration.outcome import result_view, to_drop, to_strengthen
from msafe_trainer.session.calibration.schedule import Schedule
from msafe_trainer.session.calibration.showing import PAGE
from msafe_trainer.session.calibration.steps import RELAX_S, SHORT_RELAX_S, Calibration
from msafe_trainer.session.monitor.watch import sentence
from msafe_trainer.session.page.motions import gauges_for
from msafe_trainer.session.page.server import Page
from msafe_trainer.session.page.view import Banner, Button, View
from msafe_trainer.session.rig.options import SIMULATED_STREAM, Source, stream_name
from msafe_trainer.session.testing import saved_tests, take_test
from msafe_trainer.signals.matching import find_label
from msafe_trainer.simulation import Electrodes
from msafe_trainer.simulation.limb import limb_joints

_TEST = Button("test", "Target test", "t")
_RESULTS = Button("results", "Last test's results", "l")
_BACK = Button("back", "Back to the model", "b")
_POSTURE_KEYS = dict(zip(POSTURES, "123", strict=True))

log = logging.getLogger(__name__)


class Fitting:
    """arguments: those of `msafe calibrate`."""

    def __init__(
        self,
        arguments: argparse.Namespace,
        training: Training,
        path: Path,
        schedule: Schedule,
        page: Page,
    ) -> None:
        self._arguments, self._training, self._path = arguments, training, path
        self._schedule, self._plan, self._page = schedule, schedule.plan, page
        self._gauges = gauges_for(list(self._plan.rests), schedule.drawn)
        self._begun = first_header(path)
        was_simulated = bool(self._begun and self._begun.about.get("simulated") is True)
        self._simulated: bool = arguments.simulate or (was_simulated and not arguments.stream)

    def calibrate(self) -> View:
        """Record the trials that the folder lacks, then train. Gives the outcome."""
        cues = self._schedule.cues()
        # With no stream, a further round that was left unfinished is named, and not waited for.
        needed = cues if self._live or self._arguments.posture else self._plan.first_round()
        self._folder = Folder.if_complete(self._path, self._plan, needed) or self._record(cues)
        self._simulated = self._folder.simulated
        self._train()
        return self._outcome

    def offer_next_steps(self) -> View:
        """Do what is chosen on the page until that is Finish. Gives the view that it ended on."""
        log.info("The page offers the next steps. Press Finish there, or Ctrl-C here.")
        view = self._model_view()
        while (choice := self._page.ask(view)) != "finish":
            try:
                view = self._do(choice)
            except MsafeError as error:
                log.warning("%s", printable(str(error)))
                alert = Banner("fault", "That did not work", sentence(str(error)))
                view = replace(shown := self._model_view(), alerts=(alert, *shown.alerts))
        return view

    def _do(self, choice: str) -> View:
        results = None
        if choice == _TEST.action:
            motions = {gauge.name: gauge.motion for gauge in self._gauges if gauge.motion}
            results = take_test(self._trained.model, self._source(), motions, self._page)
        elif choice == _RESULTS.action:
            results = next((view for _, view in reversed(saved_tests(self._path))), None)
        elif choice == "again":
            self._add(self._trained.doubtful, again=True)
        elif choice == MORE:
            wanted, after = to_strengthen(self._trained.result), self._folder.last_extra()
            self._schedule = self._schedule.with_more(wanted, after)
            self._add(self._plan.more_of(wanted, after))
        elif choice in POSTURES:
            self._schedule = self._schedule.with_posture(choice)
            self._add(self._schedule.in_posture(choice))
        elif choice == "drop":
            dropped = {*self._schedule.dropped, *to_drop(self._trained.result)}
            self._schedule = self._schedule.dropping(dropped)
            self._schedule.save(self._path)
            self._train()
        if results:
            again = [Button(_TEST.action, "Test again")] * self._live
            return replace(results, buttons=(_BACK, *again))
        return self._model_view()

    @property
    def _live(self) -> bool:
        return bool(self._simulated or self._arguments.stream)

    def _source(self) -> Source:
        if self._simulated:
            limb_joints(list(self._plan.rests))
            lsl.isolate()
            name = self._arguments.stream or SIMULATED_STREAM
        else:
            name = stream_name(self._arguments)
        return Source(name, self._simulated, self._arguments.lsl_network)

    def _record(self, cues: Sequence[Cue], again: bool = False) -> Folder:
        arguments, source = self._arguments, self._source()
        looking = View(PAGE, Banner("wait", "Looking for the EMG", f"Stream {source.name}"))
        with ExitStack() as stack:
            with self._page.repeating(lambda: looking):
                # Another seed for each round, or the wearer would repeat the first one's noise.
                seed = abs(self._plan.seed) + len(trial_files(self._path))
                wearer = stack.enter_context(source.worn(seed))
                lsl.library(source.network)
                stream = EmgStream(
                    source.name, arguments.emg, self._begun.emg if self._begun else ()
                )
            self._check_channels(stream.labels)
            folder = Folder(self._path, self._plan, stream.labels, stream.rate_hz, source.simulated)
            stack.enter_context(closing(folder))
            self._training.keep_previous(self._path)
            self._schedule.save(self._path)
            check = ElectrodeCheck(stream.labels, stream.rate_hz)
            usual_s = SHORT_RELAX_S if self._plan.short and not cues[-1].round else RELAX_S
            relax_s = usual_s if arguments.relax is None else arguments.relax
            calibration = Calibration(cues, check, folder, relax_s, again)
            if not arguments.unattended:
                log.info("Press Start on the page. (--unattended needs no button.)")
            record_trials(
                calibration, self._gauges, stream, self._page, wearer, arguments.unattended
            )
        if skipped := [cue for cue in cues if not folder.has(cue) and cue.round]:
            self._schedule = self._schedule.without(skipped)
            self._schedule.save(self._path)
        return folder

    def _check_channels(self, labels: Sequence[str]) -> None:
        if shared := set(self._plan.rests) & {*labels, "time"}:
            raise MsafeError(f"{shared.pop()!r} labels a channel. Give the joint another name")
        needed = self._training.previous.labels if self._training.previous else ()
        if missing := [label for label in needed if find_label(label, labels) is None]:
            raise MsafeError(
                f"the --from model needs the channels {missing}; the stream lacks them"
            )
        self._layout(labels)

    def _layout(self, labels: Sequence[str]) -> Layout | None:
        previous = self._training.previous
        if self._arguments.layout:
            return read_layout(self._arguments.layout, previous.channels if previous else labels)
        with suppress(MsafeError):
            previous = previous or load_model(self._path / "model.msafe")
        if previous and (layout := stored_layout(previous)):
            return layout
        if not self._simulated:
            return None
        arm = Electrodes()
        known = zip(arm.labels, arm.places().tolist(), strict=True)
        places = {k: place_at(*at) for k, at in known if k in labels and k != arm.unrelated}
        return Layout(places) if places else None

    def _train(self) -> None:
        folder, page = self._folder, self._page
        layout = self._layout(folder.channels)
        self._trained = trained = self._training.run(folder, self._schedule, layout, page)
        stream = self._arguments.stream or "NAME"
        source = ["--simulate"] if folder.simulated else ["--stream", stream]
        assess = shlex.join(["msafe", "assess", "--model", str(trained.model), *source])
        print(summarise(trained.result))
        print(printable(f"Saved {trained.model} and {page.report}. Next: {assess}"), flush=True)
        self._outcome = result_view(trained)

    def _model_view(self) -> View:
        """The outcome, with the tests taken so far and the steps that can follow."""
        view, tests, buttons = self._outcome, saved_tests(self._path), []
        if self._live:
            if doubtful := self._trained.doubtful:
                label = "Redo that trial" if len(doubtful) == 1 else f"Redo {len(doubtful)} trials"
                buttons.append(Button("again", label, "r"))
            if to_strengthen(self._trained.result):
                buttons.append(Button(MORE, "Record more", "o"))
            buttons.append(_TEST)
            buttons[0] = replace(buttons[0], key=" ")
            for posture, key in _POSTURE_KEYS.items():
                if not all(had := [*map(self._folder.has, self._schedule.in_posture(posture))]):
                    label = f"{'Complete' if any(had) else 'Add'} arm {posture}"
                    buttons.append(Button(posture, label, key))
        else:
            note = "To record more or to take the target test, resume with --stream NAME."
            view = replace(view, notes=(*view.notes, note))
        if drop := to_drop(self._trained.result):
            buttons.append(Button("drop", f"Drop {' and '.join(drop)}", "d"))
        figures = (*view.figures, *(("Target test", line) for line, _ in tests[-3:]))
        return replace(view, figures=figures, buttons=(*buttons, *[_RESULTS] * bool(tests)))

    def _add(self, cues: Sequence[Cue], again: bool = False) -> None:
        """Record those trials, and train again if that changed the folder's."""

        def state() -> list[tuple[Path, int]]:
            return [(file, file.stat().st_mtime_ns) for file in trial_files(self._path)]

        before = state()
        self._folder = self._record(cues, again)
        if state() != before:
            self._train()
