"""Every change of the running model: a reload, a guided recalibration, or its undoing."""

import logging

from msafe_protocol.errors import MsafeError
from msafe_protocol.wire import CalibrationStatus, ModelStatus
from msafe_runtime.daemon.models import Stored
from msafe_runtime.daemon.notify import Notifier
from msafe_runtime.daemon.recalibration import Outcome, Recalibrator
from msafe_runtime.daemon.reloading import Reloader
from msafe_runtime.daemon.remote import Answer
from msafe_runtime.safety.controller import Controller
from msafe_runtime.safety.cues import Cue
from msafe_runtime.safety.link import unfitness
from msafe_runtime.settings import Settings

_log = logging.getLogger(__name__)


class ModelChanges:
    """model: the running one, for the status. count: rises with each change that it should tell."""

    def __init__(
        self, controller: Controller, stored: Stored, reloader: Reloader, notifier: Notifier
    ) -> None:
        self._controller, self._reloader, self._notifier = controller, reloader, notifier
        self._recalibrator = Recalibrator()
        self._cue: Cue | None = None
        self.count = 0
        self._describe(stored, 0)
        if stored.number:
            _log.info("using the recalibrated model %s", stored.path)

    def _describe(self, stored: Stored, reloads: int) -> None:
        self.stored = stored
        self.model = ModelStatus(
            path=stored.path, sha256=stored.sha256, reloads=reloads, unfit=unfitness(stored.model)
        )

    def calibration(self) -> CalibrationStatus:
        return self._recalibrator.status(self._controller.requests.guide, self.stored)

    def check_can_recalibrate(self) -> None:
        self._recalibrator.check_idle()
        if not self.stored.writable:
            raise MsafeError(
                f"A new model could not be stored in {self.stored.folder.parent}. The config needs "
                "a data_dir that the daemon may write to."
            )

    def undo(self) -> Answer:
        if self._controller.requests.guide:
            raise MsafeError("A recalibration is under way. Lock the hand to stop it.")
        self.check_can_recalibrate()
        self._recalibrator.undo(self.stored, self._controller.settings)
        message = "Going back to before the last recalibration."
        return Answer(True, message, lambda: not self._recalibrator.job)

    def advance(self) -> bool:
        """Take up what the controller and the threads have done. Gives whether there is news."""
        controller, reloader, recalibrator = self._controller, self._reloader, self._recalibrator
        count, guide = self.count, controller.requests.guide
        if guide and (guide.finished or guide.stopped):
            controller.requests.guide = self._cue = None
            recalibrator.conclude(guide, self.stored, controller.settings)
            self.count += 1
        elif guide and guide.cue is not self._cue:
            if self._cue is None:
                recalibrator.prepare()
            self._cue = guide.cue
            self.count += 1
        if reloader.wanted or reloader.reading:
            self._reload()
        elif recalibrator.job and (outcome := recalibrator.outcome()):
            self._adopt(outcome)
        return count != self.count

    def close(self) -> None:
        self._recalibrator.close()

    def _swap(self, stored: Stored, settings: Settings) -> None:
        self._controller.load(stored.model, settings)
        self._describe(stored, self.model.reloads + 1)

    def _reload(self) -> None:
        if not self._reloader.reading:
            self._notifier.reloading()
            self._reloader.start()
        if (outcome := self._reloader.outcome()) is None:
            return
        try:
            if isinstance(outcome, MsafeError):
                raise outcome
            self._swap(*outcome)
            _log.info("reloaded %s", self.stored.path)
        except MsafeError as error:
            _log.error("kept the running model: %s", error)
            why = str(error).encode(errors="replace").decode()
            self.model = self.model.model_copy(update={"reload_error": why})
        self._notifier.ready()
        self.count += 1

    def _adopt(self, outcome: Outcome) -> None:
        phase, message, stored = outcome
        try:
            if stored and stored.folder != self.stored.folder:
                raise MsafeError("another model has been installed meanwhile")
            if stored:
                self._swap(stored, self._controller.settings)
        except MsafeError as error:
            phase, message = "failed", f"The model was not changed: {error}."
        self._recalibrator.report(phase, message)
        self.count += 1
