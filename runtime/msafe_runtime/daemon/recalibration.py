"""From a guided recalibration's EMG to the next model, and back again on `undo`.

The fitting runs in another process, and a thread does all that touches it or the disk.
"""

import logging
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import msgpack

from msafe_protocol.errors import MsafeError
from msafe_protocol.modelfile import decode_model, encode_model
from msafe_protocol.wire import CalibrationStatus
from msafe_runtime.daemon import models
from msafe_runtime.daemon.models import Stored
from msafe_runtime.platforms import lower_priority
from msafe_runtime.safety.channels import match_channels
from msafe_runtime.safety.controls import spoken
from msafe_runtime.safety.guide import Guide
from msafe_runtime.settings import Settings

WORKER = [sys.executable, "-P", "-m", "msafe_trainer.session.guided"]
_LONGEST_FIT_S = 300.0
_UNCHANGED = "Nothing has changed."
_log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """stored: the model to change to, if any."""

    phase: str
    message: str
    stored: Stored | None = None


class Recalibrator:
    """job: the one that is under way, or whose outcome has not yet been taken."""

    def __init__(self) -> None:
        self._phase, self._message = "idle", ""
        self._thread = ThreadPoolExecutor(1, "recalibration")
        self._worker: Future[subprocess.Popen[bytes]] | None = None
        self.job: Future[Outcome] | None = None

    def status(self, guide: Guide | None, stored: Stored) -> CalibrationStatus:
        can_undo = stored.number > 0
        if guide is None:
            return CalibrationStatus(phase=self._phase, message=self._message, can_undo=can_undo)
        movement, grasp = guide.cue.movement, guide.cue.grasp
        grasp = grasp if movement == "grip+" else None
        words = f"{grasp} grasp" if grasp else movement and spoken(movement)
        return CalibrationStatus(
            phase="moving",
            movement=movement,
            grasp=grasp,
            progress=guide.progress,
            message=f"Follow the hand: {words}." if words else "Relax.",
            can_undo=can_undo,
        )

    def check_idle(self) -> None:
        if self.job:
            raise MsafeError("The hand is still working on the last request. Wait a moment.")

    def prepare(self) -> None:
        """The movements have begun. On a small computer the trainer takes seconds to load."""
        self._worker = self._thread.submit(_start_worker)

    def conclude(self, guide: Guide, stored: Stored, settings: Settings) -> None:
        """The movements have ended."""
        worker = self._worker
        if worker and not guide.stopped:
            self.report("training", "The movements are done. The hand is learning from them.")
            self.job = self._thread.submit(_fit, worker, guide, stored, settings)
            return
        self.report("stopped", f"The recalibration stopped: {guide.stopped}. {_UNCHANGED}")
        if worker:
            self._thread.submit(_dismiss, worker)

    def undo(self, stored: Stored, settings: Settings) -> None:
        self.check_idle()
        if not stored.number:
            raise MsafeError("There is no recalibration to undo.")

        def job() -> Outcome:
            models.undo(stored)
            return Outcome("undone", "The last recalibration is undone.", models.current(settings))

        self.job = self._thread.submit(job)

    def report(self, phase: str, message: str) -> None:
        self._phase, self._message = phase, message
        _log.info("%s", message)

    def outcome(self) -> Outcome | None:
        job = self.job
        if job is None or not job.done():
            return None
        self.job = None
        if error := job.exception():
            cause = str(getattr(error, "strerror", None) or error).rstrip(".")
            return Outcome("failed", f"That did not work: {cause}. {_UNCHANGED}")
        return job.result()

    def close(self) -> None:
        if self._worker and not self._worker.exception():
            self._worker.result().kill()
        self._thread.shutdown(wait=False, cancel_futures=True)


def _start_worker() -> subprocess.Popen[bytes]:
    pipe = subprocess.PIPE
    process = subprocess.Popen(WORKER, stdin=pipe, stdout=pipe, stderr=pipe)
    lower_priority(process.pid)
    return process


def _dismiss(worker: Future[subprocess.Popen[bytes]]) -> None:
    with worker.result() as process:
        process.kill()


def _fit(
    worker: Future[subprocess.Popen[bytes]], guide: Guide, stored: Stored, settings: Settings
) -> Outcome:
    result = _ask(worker.result(), guide, encode_model(models.with_history(stored)))
    if "model" not in result:
        return Outcome("refused", f"{result['message']} {_UNCHANGED}")
    model = decode_model(result["model"], "the new model")
    if result["outcome"] != "updated":
        models.remember(stored, model)
        return Outcome(result["outcome"], result["message"])
    models.check(model, settings)
    match_channels(model, guide.stream, settings.stream.channels)
    models.add(stored, model)
    return Outcome("updated", result["message"], models.current(settings))


def _ask(process: subprocess.Popen[bytes], guide: Guide, model: bytes) -> dict[str, Any]:
    """The worker reads a msgpack map and then the samples as float32. It writes a msgpack map."""
    job = {
        "model": model,
        "channels": guide.channels,
        "rate_hz": guide.stream.rate_hz,
        "cues": guide.cues,
        "arrivals": guide.arrivals,
    }
    with process:
        try:
            output, errors = process.communicate(
                b"".join([msgpack.packb(job), guide.samples.data]), _LONGEST_FIT_S
            )
        except subprocess.TimeoutExpired:
            process.kill()
            raise MsafeError("the learning took too long") from None
    if process.returncode:
        last = errors.decode(errors="replace").strip().rpartition("\n")[2]
        _log.error("the recalibration's process ended with %d: %s", process.returncode, last)
        raise MsafeError("the learning was cut short")
    return dict(msgpack.unpackb(output))
