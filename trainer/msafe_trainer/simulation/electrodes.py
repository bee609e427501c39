"""Where the muscles and electrodes lie, and so how much of each muscle each electrode picks up."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from msafe_runtime.arrays import Floats

CIRCUMFERENCE_CM = 26.0
SOCKET_LENGTH_CM = 4.0
# Neighbouring electrodes hear different motor units, so a muscle is several independent sources.
COMPARTMENTS_CM = (-0.4, 0.0, 0.4)


@dataclass(frozen=True)
class Muscle:
    name: str
    around_deg: float
    along_cm: float
    depth_cm: float
    full_effort_uv: float


# The first four are each joint's flexor and extensor. The others only steady the arm.
MUSCLES = (
    Muscle("finger flexor", 110, 4.0, 1.7, 520),
    Muscle("finger extensor", 205, 4.0, 1.4, 600),
    Muscle("wrist flexor", 47, 0.0, 1.4, 650),
    Muscle("wrist extensor", 268, 0.0, 1.4, 700),
    Muscle("pronator", 355, 0.0, 1.6, 500),
    Muscle("brachioradialis", 325, 2.0, 1.3, 700),
    Muscle("supinator", 165, 0.0, 2.2, 350),
)
DRIVING_MUSCLES = 4
# A flexor and an extensor for each spare joint, in the gaps between the others.
SPARE_MUSCLES = tuple(
    Muscle(f"spare {place // 2 + 1}", around_deg, along_cm, 1.3, 550)
    for place, (around_deg, along_cm) in enumerate(
        [(2, 0), (178, 0), (66, 4), (250, 4), (135, 0), (312, 0), (22, 4), (158, 4)]
    )
)
UPPER_ARM_UV = 1500.0
# These shape a closing hand, and each grasp uses them in shares of its own.
DIGIT_MUSCLES = (
    Muscle("thumb flexor", 22, 4.0, 1.5, 600),
    Muscle("index flexor", 70, 4.0, 1.5, 600),
    Muscle("ring and little flexor", 152, 4.0, 1.5, 600),
    Muscle("index extensor", 245, 4.0, 1.4, 600),
    Muscle("thumb abductor", 295, 4.0, 1.4, 600),
)
_GRASPS = {
    "power": (0.3, 0.3, 1.0, 0.0, 0.0),
    "key": (1.0, 0.1, 0.2, 0.0, 0.0),
    "pinch": (0.2, 1.0, 0.0, 0.0, 0.2),
    "tripod": (0.0, 0.4, 0.0, 0.0, 1.0),
    "point": (0.0, 0.0, 0.4, 1.0, 0.0),
}


def digit_shares(grasp: str) -> Floats:
    """(digit muscles,) of the closing effort. Any other name gets a pattern by its checksum."""
    if grasp in _GRASPS:
        return np.array(_GRASPS[grasp])
    random = np.random.default_rng(zlib.crc32(grasp.encode()))
    return random.permutation([1.0, 0.6, 0.3, 0.0, 0.0])


class Electrodes(BaseModel):
    """Staggered rings of electrodes round the forearm. The last channel is on the upper arm.

    gain: a factor for each channel's EMG, or one for all, as when skin contact changes.
    shift_cm: how far the socket has turned round the forearm.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    channels: int = Field(16, ge=4, le=256)
    gain: Annotated[float, Field(ge=0)] | tuple[Annotated[float, Field(ge=0)], ...] = 1.0
    shift_cm: float = 0.0
    mains_hz: float = Field(50.0, gt=0)

    @model_validator(mode="after")
    def _one_gain_per_channel(self) -> Self:
        if isinstance(self.gain, tuple) and len(self.gain) != self.channels:
            raise ValueError(f"gain has {len(self.gain)} values for {self.channels} channels")
        return self

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(f"emg_{number}" for number in range(1, self.channels + 1))

    @property
    def unrelated(self) -> str:
        """The channel that carries EMG but says nothing about either joint."""
        return self.labels[-1]

    def over(self, muscle: str) -> tuple[str, ...]:
        """The channels that hear `muscle` at least half as well as its best one, best first."""
        heard = self._heard()[[each.name for each in MUSCLES].index(muscle)]
        return tuple(self.labels[k] for k in np.argsort(-heard) if heard[k] >= heard.max() / 2)

    def under(self, label: str) -> str:
        """The muscle that this channel hears best."""
        if label == self.unrelated:
            return "upper arm"
        return MUSCLES[int(self._heard()[:, self.labels.index(label)].argmax())].name

    def places(self) -> Floats:
        """(channels, 2): degrees round the forearm, and centimetres along it."""
        rings = max(1, round(math.sqrt(self.channels / 2) - 0.5))
        per_ring = math.ceil(self.channels / rings)
        ring, place = np.divmod(np.arange(self.channels), per_ring)
        turns = (place + ring % 2 / 2) / per_ring + self.shift_cm / CIRCUMFERENCE_CM
        along = ring / (rings - 1) if rings > 1 else np.full(self.channels, 0.5)
        return np.column_stack([360 * turns, SOCKET_LENGTH_CM * along])

    def mixing(self, spare: int = 0) -> Floats:
        """(sources, channels): µV RMS from each source at full effort.

        The sources are each muscle's compartments in turn, then the upper arm's, then those of
        the first `spare` spare muscles.
        """
        pickup = self._pickup()
        upper_arm = np.zeros((1, *pickup.shape[1:]))
        upper_arm[..., -1] = UPPER_ARM_UV
        spares = self._pickup(SPARE_MUSCLES[:spare])
        sources = np.concatenate([pickup, upper_arm, spares]).reshape(-1, self.channels)
        return np.asarray(sources * self.gain / math.sqrt(len(COMPARTMENTS_CM)))

    def digit_mixing(self) -> Floats:
        """(digit muscles, channels): µV RMS at full effort. Each is a single source."""
        return np.asarray(self._pickup(DIGIT_MUSCLES).mean(axis=1) * self.gain)

    def _heard(self) -> Floats:
        return np.asarray(np.linalg.norm(self._pickup(), axis=1))

    def _pickup(self, muscles: Sequence[Muscle] = MUSCLES) -> Floats:
        """(muscles, compartments, channels): amplitude falls with the square of distance."""
        around_deg, along_cm = self.places().T
        around_cm = around_deg / 360 * CIRCUMFERENCE_CM
        pickup = np.empty((len(muscles), len(COMPARTMENTS_CM), self.channels))
        for row, muscle in zip(pickup, muscles, strict=True):
            centre_cm = muscle.around_deg / 360 * CIRCUMFERENCE_CM + np.array(COMPARTMENTS_CM)
            turn = (around_cm - centre_cm[:, None]) / CIRCUMFERENCE_CM
            chord_cm = CIRCUMFERENCE_CM / math.pi * np.sin(math.pi * turn)
            # Fibres run along the arm, so distance that way counts for half.
            squared = chord_cm**2 + ((along_cm - muscle.along_cm) / 2) ** 2
            row[:] = muscle.full_effort_uv / (1 + squared / muscle.depth_cm**2)
        pickup[..., -1] = 0.0
        return pickup
