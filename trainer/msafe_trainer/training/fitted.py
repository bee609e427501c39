"""What each way of training hands back, before the verdict and the training record are added."""

from dataclasses import dataclass, field

from pydantic import JsonValue

from msafe_protocol.position import PositionModel
from msafe_trainer.judging.baseline import PlainWeights
from msafe_trainer.judging.evidence import JointResult, Movement


@dataclass(frozen=True)
class FittedModel:
    """chosen: settings that the data decided. unconverged: solves that missed their tolerance."""

    model: PositionModel
    joints: list[JointResult]
    plain: PlainWeights
    chosen: dict[str, JsonValue] = field(default_factory=dict)
    unconverged: int = 0
    notes: tuple[str, ...] = ()
    movements: tuple[Movement, ...] = ()
