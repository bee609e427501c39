"""The figures of velocity control. `steering` measures them."""

from dataclasses import dataclass, field

from pydantic import JsonValue, TypeAdapter, ValidationError

from msafe_runtime.motions import movement_name


@dataclass(frozen=True)
class MovementScore:
    """One movement under velocity control. A figure that cannot be measured is None.

    recognised: the share of its steady contractions' time in which the joint moves that way.
    taken_for, confusion: the other movement that the hand makes most meanwhile, and that share.
    start_s, stop_s: from a step in the EMG until the speed passes a fifth of its steady value.
    """

    joint: str
    direction: int
    recognised: float | None = None
    taken_for: str | None = None
    confusion: float = 0.0
    start_s: float | None = None
    stop_s: float | None = None

    @property
    def name(self) -> str:
        return movement_name(self.joint, self.direction)

    @property
    def weak(self) -> bool:
        return self.recognised is not None and self.recognised < 0.75

    @property
    def finding(self) -> str:
        other = f", and taken for {self.taken_for!r} {self.confusion:.0%}" * (self.confusion > 0.05)
        return f"{self.name!r} is recognised {self.recognised:.0%} of the time{other}"


@dataclass(frozen=True)
class GraspScore:
    """chosen: the share of its steady contractions' time in which it is the likeliest grasp."""

    name: str
    chosen: float
    taken_for: str | None
    confusion: float

    @property
    def confused(self) -> bool:
        return self.chosen < 0.8


@dataclass(frozen=True)
class SteeringScores:
    """The figures of velocity control.

    wrong_travel: per joint, the share of the steered joints' whole travel that nothing asked for.
    creep_per_min: per joint, its travel at rest in ranges; empty if there is too little rest.
    drop: the grasps to leave out, so that the others are not confused.
    """

    movements: tuple[MovementScore, ...]
    wrong_travel: dict[str, float] = field(default_factory=dict)
    creep_per_min: dict[str, float] = field(default_factory=dict)
    grasps: tuple[GraspScore, ...] = ()
    drop: tuple[str, ...] = ()

    @property
    def all_wrong_travel(self) -> float:
        return sum(self.wrong_travel.values())

    def as_json(self) -> JsonValue:
        fields: JsonValue = TypeAdapter(SteeringScores).dump_python(self, mode="json")
        return fields

    @staticmethod
    def from_json(fields: JsonValue) -> "SteeringScores | None":
        try:
            return TypeAdapter(SteeringScores).validate_python(fields)
        except ValidationError:
            return None
