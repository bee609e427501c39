"""From a calibration's trials to its model and report, with the page kept informed."""

import argparse
import logging
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from msafe_protocol.modelfile import load_model, save_model
from msafe_runtime.text import printable
from msafe_trainer.capture.writer import unused_path
from msafe_trainer.judging.evidence import TrainingResult
from msafe_trainer.method.options import given_method_options
from msafe_trainer.progress import progress_bar
from msafe_trainer.recordings.loading import load_recording
from msafe_trainer.report.layout import Layout, with_drawing
from msafe_trainer.report.page import write_report
from msafe_trainer.session.calibration.advice import with_advice_for
from msafe_trainer.session.calibration.cues import MORE, Cue
from msafe_trainer.session.calibration.folder import Folder
from msafe_trainer.session.calibration.schedule import Schedule
from msafe_trainer.session.calibration.showing import PAGE
from msafe_trainer.session.page.server import Page
from msafe_trainer.session.page.view import Banner, Progress, View
from msafe_trainer.signals.lag import Lag
from msafe_trainer.training.options import train_from_arguments
from msafe_trainer.training.settings import Settings
from msafe_trainer.training.train import check_options

# The folder's copy of the --from model, which may have been replaced by the time that it resumes.
PREVIOUS = "previous.msafe"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trained:
    """model: its file. doubtful: the trials to redo. gaps: what is amiss with the trials."""

    result: TrainingResult
    model: Path
    doubtful: list[Cue]
    gaps: list[str]


class Training:
    """Refuses bad training options at once, before the wearer has done any work.

    options: the training options as they were typed, for the report.
    flags: all those that `msafe calibrate` takes.
    """

    def __init__(
        self, arguments: argparse.Namespace, options: Sequence[str], flags: Sequence[str]
    ) -> None:
        self.previous = old = load_model(arguments.previous) if arguments.previous else None
        fields = {field: getattr(arguments, field) for field in Settings.model_fields}
        fields["control"] = arguments.control or (old and old.control)
        given = given_method_options(arguments)
        fields["preset"] = "paper" if given.get("response") == "acceleration" else arguments.preset
        check_options(Settings.checked(**fields), given, old)
        self._arguments, self._options, self._flags = arguments, options, flags

    def keep_previous(self, folder: Path) -> None:
        if self.previous:
            save_model(self.previous, folder / PREVIOUS)

    def run(self, folder: Folder, schedule: Schedule, layout: Layout | None, page: Page) -> Trained:
        """The recording is on disk before training starts."""
        ranges = [(j.low, j.high) for j in self.previous.joints] if self.previous else [(0.0, 1.0)]
        banner = Banner("wait", "Training", "The trials are saved. The wearer can rest.")
        done = [0.0]
        with page.repeating(
            lambda: View(PAGE, banner, progress=Progress(f"{done[0]:.0%}", done[0]))
        ):
            recorded, lags = folder.assemble(ranges)
            log.info("Saved the recording as %s", printable(str(recorded)))
            with progress_bar("Training") as draw_progress:

                def progress(fraction: float) -> None:
                    draw_progress(fraction)
                    done[0] = fraction

                kept = schedule.grasps if schedule.dropped else []
                recording = load_recording(recorded, grasps=kept)
                result = train_from_arguments(recording, self._arguments, progress)
            model = unused_path(folder.path / "model.msafe")
            ignored = [name for name, lag in lags.items() if not lag.followed]
            gaps = [*map(_ignored, ignored), *_unfinished(folder, schedule)]
            options = [*self._options, *(f"--grasp={grasp}" for grasp in kept)]
            result = with_advice_for(self._flags, result)
            result = replace(
                result,
                model=with_drawing(result.model, layout, schedule.drawn),
                notes=(*_lags_found(lags), *gaps, *result.notes),
                command=shlex.join(["msafe", "train", str(recorded), "-o", str(model), *options]),
            )
            save_model(result.model, model)
            page.report = unused_path(folder.path / "report.html")
            write_report(result, page.report, files=[recorded])
        doubtful = [cue for cue in schedule.cues() if folder.name_of(cue.file_name) in ignored]
        return Trained(result, model, _spoiled(result, schedule) or doubtful, gaps)


def _spoiled(result: TrainingResult, schedule: Schedule) -> list[Cue]:
    """The trials of a recalibration that was refused: all, unless it lacked only some movement."""
    if not (change := result.recalibration) or not result.refused:
        return []
    joints = {
        movement[:-1] for movement in change.movements if change.spoiled == "missing_movement"
    }
    return [cue for cue in schedule.cues() if joints & set(cue.joints)] or schedule.cues()


def _lags_found(lags: Mapping[str, Lag]) -> list[str]:
    found = [f"{lag.lag_s * 1000:.0f} ms ({trial})" for trial, lag in lags.items() if lag.followed]
    return [f"The position is the cue, less the wearer's lag: {', '.join(found)}."] * bool(found)


def _ignored(trial: str) -> str:
    return (
        f"The EMG did not follow the cue in the trial “{trial}”. The movement may have been "
        "missed, or the EMG may have come late. Redo the trial; if that does not help, check the "
        "electrodes' places."
    )


def _unfinished(folder: Folder, schedule: Schedule) -> Iterator[str]:
    for cues in schedule.rounds()[1:]:
        if 0 < (had := sum(map(folder.has, cues))) < len(cues):
            name = "of weak movements" if cues[0].round == MORE else f"with the arm {cues[0].round}"
            yield f"The round {name} is unfinished: training had {had} of its {len(cues)} trials."
