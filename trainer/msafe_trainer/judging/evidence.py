"""What training found: the model, and the evidence for it that the summary and the report show."""

from dataclasses import dataclass, field
from typing import Literal

from msafe_protocol.model import Model
from msafe_protocol.showing import Shown
from msafe_runtime.arrays import Floats
from msafe_trainer.judging.steering_scores import SteeringScores


@dataclass(frozen=True)
class Scores:
    """How a decoder does on one joint. A figure that cannot be measured is None.

    velocity_r2: given the true position at every step.
    free_run_r2: of the position, when the decoder runs on its own integral.
    drift_per_min: creep with the muscles relaxed, once settled, in ranges per minute.
    delay_s: from a step in EMG amplitude to half the response, filters and window included.
    crosstalk: how far the joint strays while only others move, as RMS in ranges.
    acceleration_r2: the only figure of a model whose response is acceleration.
    skill: 1 − the free run's squared error ÷ that of a hand that stands still.
    recognised: under velocity control, the figure of the joint's weaker movement.
    """

    velocity_r2: float | None = None
    free_run_r2: float | None = None
    drift_per_min: float | None = None
    delay_s: float | None = None
    crosstalk: float | None = None
    acceleration_r2: float | None = None
    skill: float | None = None
    recognised: float | None = None

    @property
    def moved(self) -> bool:
        """False if the joint stood still, so that accuracy could not be scored."""
        return {self.free_run_r2, self.acceleration_r2, self.recognised} != {None}


@dataclass(frozen=True)
class Trace:
    """Decoded and true movement, trials end to end: all (rows,), in ranges, NaN where unscored."""

    rate_hz: float
    true_velocity: Floats
    velocity: Floats
    true_position: Floats
    position: Floats


@dataclass(frozen=True)
class Budget:
    """The held-out accuracy of a joint with `len(sensors)` sensors."""

    sensors: tuple[str, ...]
    velocity_r2: float | None
    free_run_r2: float | None


@dataclass(frozen=True)
class Movement:
    """How one joint's movement to one side of rest (+1 or −1) is decoded, on held-out blocks.

    reached: the share of the recorded pose that the free run reaches.
    confused_with, confusion: the other joint that strays most meanwhile, and its RMS, in ranges.
    electrodes: those that drive it, strongest first.
    drive: per sensor, the share of the pose that is lost when it stays at its resting level.
        Empty without a pattern stage.
    """

    joint: str
    direction: int
    reached: float
    confused_with: str | None
    confusion: float
    electrodes: tuple[str, ...] = ()
    drive: dict[str, float] = field(default_factory=dict)

    @property
    def weak(self) -> bool:
        return self.reached < 0.6

    @property
    def confused(self) -> bool:
        return self.confusion > 0.1


@dataclass(frozen=True)
class ElectrodeSet:
    """MSAFE's choice of that many electrodes, for velocity control.

    weakest: how well a linear classifier finds the weakest movement in varied training rows. It
        ranks the sets, and is not what a model would score.
    """

    sensors: tuple[str, ...]
    weakest: float


@dataclass(frozen=True)
class JointResult:
    """Parts that a way of training does not produce are empty.

    scores, baseline: held-out figures of the model, and of a plain linear decoder on all channels.
    in_sample: figures on the training rows themselves, where nothing was held out.
    stages: per selection stage, the kernel norm of each sensor that it kept.
    stability: per channel, the share of resamples that selected it.
    substitutes: per selected sensor, a channel that can replace it, where there is one.
    warnings: why the joint is not fit to wear, each with its likely cause.
    strong: held-out figures of a network on all channels.
    without: per sensor, the held-out skill, or `recognised`, when that one is lost.
    """

    name: str
    sensors: tuple[str, ...]
    scores: Scores
    baseline: Scores
    trace: Trace | None = None
    in_sample: Scores | None = None
    stages: tuple[dict[str, float], ...] = ()
    budgets: tuple[Budget, ...] = ()
    stability: dict[str, float] = field(default_factory=dict)
    substitutes: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    strong: Scores = Scores()
    without: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        r2 = self.scores.free_run_r2
        score = "" if r2 is None else f": free-run R² {r2:.2f}"
        return f"<{self.name} from {', '.join(self.sensors) or 'no electrode'}{score}>"


@dataclass(frozen=True)
class ChannelQuality:
    """A channel's envelope when quiet (5th percentile) and active (99th), in the file's units.

    problem: what looks wrong with it, in words; empty if nothing does.
    """

    label: str
    quiet: float
    active: float
    problem: str = ""


Spoilage = Literal[
    "wrong_order",
    "missing_movement",
    "loose_electrode",
    "other_person",
    "no_pattern",
    "already_learnt",
]


@dataclass(frozen=True)
class Recalibration:
    """What `--from` did.

    outcome: `updated` takes a new decoder. `kept` leaves the old one, which was as good, and adds
        the calibration to the history. `refused` leaves the old one, and learns nothing.
    summary, remedy: plain sentences for the wearer. The remedy is empty unless it was refused.
    spoiled: why it was refused. movements, electrodes: those to blame, such as `grip+`.
    skill_before, skill_after: of the old model and of the result's, held out, on this recording.
    """

    outcome: Literal["updated", "kept", "refused"]
    summary: str
    remedy: str = ""
    spoiled: Spoilage | None = None
    movements: tuple[str, ...] = ()
    electrodes: tuple[str, ...] = ()
    skill_before: float | None = None
    skill_after: float | None = None


@dataclass(frozen=True)
class TrainingResult(Shown):
    """A trained model with its evidence.

    notes: what was found, assumed or left out, in words for the user.
    command: the `msafe train` command that reproduces the model; empty when trained from Python.
    movements: of position control. steering, sets: of velocity control.
    """

    model: Model
    joints: tuple[JointResult, ...]
    channels: tuple[ChannelQuality, ...]
    notes: tuple[str, ...] = ()
    command: str = ""
    movements: tuple[Movement, ...] = ()
    recalibration: Recalibration | None = None
    steering: SteeringScores | None = None
    sets: tuple[ElectrodeSet, ...] = ()

    @property
    def refused(self) -> bool:
        """Whether `--from` found the recording spoiled, and left the model as it was."""
        return self.recalibration is not None and self.recalibration.outcome == "refused"

    @property
    def fit_to_wear(self) -> bool:
        return not any(joint.warnings for joint in self.joints)

    def __repr__(self) -> str:
        return f"<TrainingResult: {'not ' * (not self.fit_to_wear)}fit to wear; {[*self.joints]}>"


@dataclass(frozen=True)
class Evaluation(Shown):
    """held_out: false if the recording has a trial that the model was trained on.

    unfamiliar: the share of the EMG that is unlike the calibration; None without a pattern stage.
    """

    joints: tuple[JointResult, ...]
    held_out: bool
    notes: tuple[str, ...] = ()
    unfamiliar: float | None = None
    control: str = "position"
    steering: SteeringScores | None = None

    @property
    def fit_to_wear(self) -> bool:
        return all(joint.scores.moved and not joint.warnings for joint in self.joints)

    def __repr__(self) -> str:
        return f"<Evaluation: {'not ' * (not self.fit_to_wear)}fit to wear; {[*self.joints]}>"
