"""What a recording is read for."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from msafe_trainer.recordings.columns.pairing import WantedJoint
from msafe_trainer.recordings.gestures.poses import Gestures

Purpose: TypeAlias = Literal["train", "evaluate", "predict", "replay"]


@dataclass(frozen=True)
class Request:
    """What the recording is for.

    purpose: training leaves out bad channels; a model needs all of its electrodes, and to 'predict'
    it may not look ahead; a replay keeps everything that it can.
    fallback_hz: the rate of a file that gives none.
    gestures: where the joints' positions come from, if not from columns. `joints` is then empty.
    """

    purpose: Purpose
    labels: tuple[str, ...]
    joints: tuple[WantedJoint, ...] = ()
    fallback_hz: float | None = None
    gestures: Gestures | None = None
