"""The target test's settings, and what it measures."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

Stage = Literal["opening", "closing", "moving", "holding", "releasing"]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Rules(Part):
    """widths: full widths of the targets, in ranges; each is used about equally often.

    objects: how many to carry after the targets. None leaves that to the hand and the targets.
    """

    targets: int = Field(18, ge=1, le=1000)
    widths: tuple[Annotated[float, Field(ge=0.01, le=0.3)], ...] = Field((0.12, 0.2), min_length=1)
    dwell_s: float = Field(1.0, gt=0, le=60)
    timeout_s: float = Field(15.0, gt=0, le=600)
    relax_s: float = Field(2.0, ge=0, le=60)
    seed: int = Field(0, ge=0)
    objects: int | None = Field(None, ge=0, le=1000)


class Attempt(Part):
    """One target. Places are 0…1 per joint; the target is a box of `width` round `target`.

    time_s: until the hand entered the target for good, so without the dwell. None if missed.
    overshoots: how often the hand entered the target and left it again.
    path_efficiency: the straight line to the place of that entry, over the path taken.
    """

    start: tuple[float, ...]
    target: tuple[float, ...]
    width: float = Field(gt=0)
    time_s: float | None = Field(gt=0)
    overshoots: int
    path_efficiency: float | None

    @property
    def succeeded(self) -> bool:
        return self.time_s is not None

    @property
    def difficulty_bits(self) -> float:
        """Fitts's index of difficulty, in Shannon's form."""
        return math.log2(math.dist(self.start, self.target) / self.width + 1)


class Summary(Part):
    """Overshoots are a mean over all targets; the other means are over those reached."""

    attempted: int
    reached: int
    completion_rate: float | None
    time_s: float | None
    overshoots: float | None
    path_efficiency: float | None
    throughput_bits_per_s: float | None

    @classmethod
    def of(cls, attempts: Sequence[Attempt]) -> Self:
        def mean(values: Sequence[float | None]) -> float | None:
            known = [value for value in values if value is not None]
            return fmean(known) if known else None

        return cls(
            attempted=len(attempts),
            reached=sum(each.time_s is not None for each in attempts),
            completion_rate=mean([each.time_s is not None for each in attempts]),
            time_s=mean([each.time_s for each in attempts]),
            overshoots=mean([each.overshoots for each in attempts]),
            path_efficiency=mean([each.path_efficiency for each in attempts]),
            throughput_bits_per_s=mean(
                [each.difficulty_bits / each.time_s for each in attempts if each.time_s]
            ),
        )

    def figures(self) -> tuple[tuple[str, str], ...]:
        reached = f" ({self.reached}/{self.attempted})"
        return (
            ("Completion", shown(self.completion_rate, "{:.0%}") + reached),
            ("Time to target", shown(self.time_s, "{:.2f} s")),
            ("Overshoots per target", shown(self.overshoots, "{:.2f}")),
            ("Path efficiency", shown(self.path_efficiency, "{:.0%}")),
            ("Throughput", shown(self.throughput_bits_per_s, "{:.2f} bit/s")),
        )


class Carry(Part):
    """One object.

    grasp: the one that was asked for. None for a hand with one way to close.
    wrong_grasps: what the hand closed in instead, each time that it had to open again.
    stage: the last one that was begun. time_s: from the first stage to the outcome.
    """

    grasp: str | None
    wrong_grasps: tuple[str, ...]
    outcome: Literal["carried", "dropped", "timed out"]
    stage: Stage
    time_s: float = Field(ge=0)

    @property
    def succeeded(self) -> bool:
        return self.outcome == "carried"

    @property
    def grasped_first_time(self) -> bool:
        return not self.wrong_grasps and self.stage not in ("opening", "closing")


class CarrySummary(Part):
    """time_s: a mean over the objects carried. grasped_first_time: None without grasps."""

    attempted: int
    carried: int
    dropped: int
    time_s: float | None
    grasped_first_time: int | None

    @classmethod
    def of(cls, carries: Sequence[Carry]) -> Self:
        times_s = [each.time_s for each in carries if each.succeeded]
        first_time = [each.grasped_first_time for each in carries if each.grasp]
        return cls(
            attempted=len(carries),
            carried=len(times_s),
            dropped=sum(each.outcome == "dropped" for each in carries),
            time_s=fmean(times_s) if times_s else None,
            grasped_first_time=sum(first_time) if first_time else None,
        )

    def figures(self) -> tuple[tuple[str, str], ...]:
        counts = {
            "Objects carried": self.carried,
            "Right grasp first time": self.grasped_first_time,
        }
        return tuple(
            (name, f"{count / self.attempted:.0%} ({count}/{self.attempted})")
            for name, count in counts.items()
            if self.attempted and count is not None
        )


def shown(value: float | None, form: str) -> str:
    return "none" if value is None else form.format(value)
