"""What a model remembers of its calibrations. `protocol/HISTORY.md` is the specification.

EMG is stored by *site*: the place on the arm that an electrode had at the fitting. When an armband
is turned, other channels carry the sites, and the stored rows stay as they are.
"""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from msafe_protocol.limits import SensorLimits

ROW_HZ = 25
# An excerpt has the detail once for this many rows.
GROUP_ROWS = 4

_Positive = Annotated[float, Field(gt=0)]


def group_bytes(sites: int, detail: bool, joints: int, rows: int) -> int:
    return rows * (sites + joints + 1) + detail * sites * (sites + 1) // 2


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Electrode(_Part):
    """A sensor as one calibration left it. site: an index into the history's sites."""

    site: int = Field(ge=0)
    quiet: float
    limits: SensorLimits


class Setup(_Part):
    """How the model was worn: for each site its channel and gain, and the model's sensors."""

    channels: tuple[str, ...]
    gains: tuple[_Positive, ...]
    electrodes: tuple[Electrode, ...] = Field(min_length=1)


class Calibration(_Part):
    """date: as YYYY-MM-DD; empty if it is not known. change: what it did to the model, in words.

    patterns: a row for rest, then one for each of the history's movements: their mean EMG.
    excerpts: unbroken stretches of rows. Old calibrations lose them, and then their patterns.
    holds: further single rows, each a steady contraction, where no recording was kept.
    discount: a factor on the weight of all earlier calibrations, which this one contradicted.
    setup: only the first and the latest few have one, so that a calibration can be dropped.
    """

    number: int = Field(ge=1)
    date: str = Field("", pattern=r"^(\d{4}-\d\d-\d\d)?$")
    change: str = Field(max_length=500)
    patterns: bytes = Field(b"", repr=False)
    excerpts: tuple[bytes, ...] = Field((), repr=False)
    holds: bytes = Field(b"", repr=False)
    discount: float = Field(1.0, gt=0, le=1)
    setup: Setup | None = None


class Refusal(_Part):
    """The latest calibration, if it was refused. count: how many like it came in a row."""

    kind: str
    count: int = Field(ge=1)
    patterns: bytes = Field(repr=False)


class History(_Part):
    """scales: each site's 99th percentile at the fitting. detail: whether rows have those columns.

    movements: such as `grip+`, or `grip+ power` for a grasp.
    """

    scales: tuple[_Positive, ...] = Field(min_length=1, max_length=256)
    detail: bool = False
    movements: tuple[str, ...]
    calibrations: tuple[Calibration, ...] = Field(min_length=1)
    refused: Refusal | None = None

    @property
    def setup(self) -> Setup:
        """The one that the model has now."""
        return next(each.setup for each in reversed(self.calibrations) if each.setup)

    def check(
        self, channels: tuple[str, ...], labels: tuple[str, ...], joints: int, detail: bool
    ) -> None:
        """Against the model that holds it."""
        row, group = (group_bytes(len(self.scales), detail, joints, n) for n in (1, GROUP_ROWS))
        patterns = [each.patterns for each in (*self.calibrations, self.refused) if each]
        if (
            detail != self.detail
            or {*map(len, patterns)} - {0, row * (len(self.movements) + 1)}
            or any(len(each.holds) % row for each in self.calibrations)
            or any(not e or len(e) % group for each in self.calibrations for e in each.excerpts)
        ):
            raise ValueError("the history's rows do not fit its sites and the joints")
        for setup in filter(None, (each.setup for each in self.calibrations)):
            sites = [electrode.site for electrode in setup.electrodes]
            known = {*setup.channels} & {*channels}
            sizes = {len(known), len(setup.channels), len(setup.gains)}
            if sizes != {len(self.scales)} or max(sites) >= len(known):
                raise ValueError("a setup needs one of the model's channels and a gain per site")
            if not len({*sites}) == len(sites) == len(labels):
                raise ValueError("a setup needs a site of its own for each sensor")
        if not {*labels} <= {*self.setup.channels}:
            raise ValueError("every sensor must lie on one of the history's sites")

    @model_validator(mode="after")
    def _check(self) -> Self:
        numbers = [each.number for each in self.calibrations]
        if numbers != sorted({*numbers}) or not any(each.setup for each in self.calibrations):
            raise ValueError("calibrations need rising numbers, and one of them a setup")
        return self
