"""What a healthy electrode looked like during calibration."""

from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator


class SensorLimits(BaseModel):
    """Measurements, in the recording's units. The daemon adds the margins.

    The amplitude of raw EMG is its peak-to-peak value; that of a ready envelope is its distance
    from `low`. A measurement that is None switches its check off.

    low, high: the least and the greatest sample, leaving out the odd dip of an envelope.
    quiet: the amplitude of raw EMG at rest.
    strong: the greatest amplitude that lasted.
    peak: the greatest magnitude of the conditioned envelope.
    clipped: the greatest lasting share of raw samples that lay on the rails.
    still: the least and the greatest level at which the signal stayed constant for a while.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    low: float
    high: float
    quiet: float | None = Field(None, ge=0)
    strong: float | None = Field(None, gt=0)
    peak: float | None = Field(None, gt=0)
    clipped: float = Field(0.0, ge=0, le=1)
    still: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low > self.high or (self.still and self.still[0] > self.still[1]):
            raise ValueError("a range of levels must not fall")
        return self
