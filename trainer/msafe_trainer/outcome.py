"""What each way of training hands back, before the verdict and the training record are added."""

from dataclasses import dataclass, field

from pydantic import JsonValue

from msafe_protocol.model import Model
from msafe_trainer.baseline import PlainWeights
from msafe_trainer.result import JointResult


@dataclass(frozen=True)
class Outcome:
    """chosen: settings that the data decided. unconverged: solves that missed their tolerance."""

    model: Model
    joints: list[JointResult]
    plain: PlainWeights
    chosen: dict[str, JsonValue] = field(default_factory=dict)
    unconverged: int = 0
    notes: tuple[str, ...] = ()
